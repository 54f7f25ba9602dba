import pytest

from pyomo_bilinear.runtime.control import Control, Stopped


def test_running_out_of_a_share_ends_only_that_step():
    control, reached = Control(1000), []
    with control.share(0.0):
        reached.append("start")
        control.check()
        reached.append("end")
    assert reached == ["start"]
    assert control.remaining > 900


def test_shares_nest_and_never_hide_the_deadline():
    control = Control(1000)
    with control.share(0.5), control.share(0.5):
        assert 200 < control.remaining <= 250
    with pytest.raises(Stopped), control.share(0.5):
        control.expire()
