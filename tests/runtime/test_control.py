import threading

import pytest

from pyomo_bilinear.runtime.control import Control, Stopped
from pyomo_bilinear.runtime.progress import Progress
from pyomo_bilinear.runtime.supervisor import supervise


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


def test_the_waiting_thread_beats_while_the_work_is_silent():
    has_beaten = threading.Event()
    heard = []

    def work(_):
        heard.append(has_beaten.wait(30))

    supervise(work, Progress(False), Control(), heartbeat=has_beaten.set)
    assert heard == [True]
