"""Ctrl-C and NumPy's warnings, in every thread that works for a call."""

import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from pyomo_bilinear.lp import arrays, clarabel_route, highs
from pyomo_bilinear.lp.cones import Cones
from pyomo_bilinear.lp.polyhedron import Polyhedron
from pyomo_bilinear.runtime.calls import Abandoned, current_call, new_call
from pyomo_bilinear.runtime.control import Control
from pyomo_bilinear.runtime.parallel import ParallelMap
from pyomo_bilinear.runtime.progress import Progress
from pyomo_bilinear.runtime.supervisor import supervise

PATIENCE = 20  # seconds, which only a failing test waits


class Impatient(Control):
    """Presses Ctrl-C when a running solver first asks whether to stop."""

    answers = ()

    @property
    def must_stop(self):
        if not self.answers:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            for _ in range(100 * PATIENCE):
                if super().must_stop or threading.Event().wait(0.01):
                    break
        self.answers += (super().must_stop,)
        return self.answers[-1]


def by_highs(control):
    matrix = np.random.default_rng(0).random((180, 180))
    region = Polyhedron.box(np.zeros(180), np.ones(180)).with_rows(matrix, upper=1.0)
    return highs.PersistentModel(region, control).maximize(np.ones(180))


def by_clarabel(control):
    disc = Cones(arrays.from_dense(np.eye(3)[:, 1:]), np.eye(3)[0], np.array([0]))
    region = Polyhedron.box(np.full(2, -2.0), np.full(2, 2.0))
    return clarabel_route.minimize_conic(region, disc, np.ones(2), control).solution


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.usefixtures("ctrl_c_is_heard")
@pytest.mark.parametrize("solve", [by_highs, by_clarabel])
def test_ctrl_c_outside_a_solve_stops_the_solver_and_is_raised(solve, capfd):
    control = Impatient()
    with pytest.raises(KeyboardInterrupt):
        solve(control)
    assert set(control.answers) == {True}
    assert solve(control).point is not None  # an object that keeps its Control still works
    assert capfd.readouterr() == ("", "")


def test_a_step_without_limits_ends_once_nobody_waits_for_it(monkeypatch):
    monkeypatch.setattr("pyomo_bilinear.runtime.supervisor.GRACE_SECONDS", 0.3)
    has_returned, has_ended, outcomes = threading.Event(), threading.Event(), []

    def work(spread):
        has_returned.wait(PATIENCE)
        try:
            outcomes.append(by_highs(Control()))
        except Abandoned:
            outcomes.append("abandoned")
        has_ended.set()

    assert supervise(work, Progress(True), Control(0))[1] == "maxTimeLimit"
    has_returned.set()
    assert has_ended.wait(PATIENCE) and outcomes == ["abandoned"]
    assert by_highs(Control()).point is not None


def noisy_task(shared, item, control):
    module = {"__name__": "pyomo_bilinear.lp.noisy", "np": np}
    eval("np.ones(1) / 0, np.ones(0).mean()", module)
    return current_call().milp_solver


@pytest.mark.parametrize("place", ["cores", "threads", "workers"])
def test_every_thread_has_the_calls_solver_and_keeps_quiet(place):
    with ThreadPoolExecutor(2) as pool, warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        executor = {"threads": pool, "workers": SimpleNamespace(submit=pool.submit)}.get(place)
        with new_call("scip"):
            names = ParallelMap(Control(cores=2), executor).map(noisy_task, 1, range(40), True)
        assert (set(names), seen, warnings.filters) == ({"scip"}, [], filters)
        assert noisy_task(1, 1, None) == "highs" and seen
