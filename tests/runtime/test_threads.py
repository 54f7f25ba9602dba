import threading

import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.plugins import solving
from pyomo_bilinear.runtime.threads import Cores

from ..helpers import close, exact, quick


def test_two_tasks_run_at_once_and_keep_their_order():
    meeting = threading.Barrier(2, timeout=20)
    assert Cores(2).map(lambda item: (meeting.wait(), item)[1], "abcd") == list("abcd")


def test_nested_work_takes_no_more_cores():
    cores = Cores(2)

    def threads(_):
        return cores.map(lambda _: threading.active_count(), range(4))

    assert max(map(max, cores.map(threads, range(4)))) <= threading.active_count() + 2


def test_a_failure_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        Cores(2).map(lambda item: 1 / item, [1, 0, 2])


def test_the_quick_answer_does_not_depend_on_threads(monkeypatch):
    monkeypatch.setattr(solving, "available_cores", lambda: 4)
    monkeypatch.setattr("pyomo_bilinear.bilinear.heuristics.support_search._THREADED_ENTRIES", 0)
    monkeypatch.setattr("pyomo_bilinear.lp.interior._THREADED_FLOPS", 0)
    model, answers = pb.instances.bilinear_family(90), []
    for threads in (1, 3):
        report = quick(model, threads=threads).report
        answers.append((report.objective, report.bound, [x.value for x in model.x.values()]))
    assert answers[0] == answers[1]


def test_a_tree_on_several_threads(monkeypatch):
    monkeypatch.setattr(solving, "available_cores", lambda: 4)
    model = pb.instances.bilinear_family(40, 1)
    one, three = (exact(model, threads=threads).report for threads in (1, 3))
    assert (three.status, three.objective) == ("optimal", close(one.objective, rel=1e-4))
