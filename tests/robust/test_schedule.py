"""The schedule, with made-up steps whose work and gain are known."""

from collections import Counter

import numpy as np
import pytest

from pyomo_bilinear.robust.schedule import Patience, Schedule
from pyomo_bilinear.robust.state import Settings, State
from pyomo_bilinear.runtime.control import Control
from pyomo_bilinear.runtime.parallel import ParallelMap
from pyomo_bilinear.runtime.progress import Progress
from pyomo_bilinear.runtime.work import SECOND_OF_WORK, charge

from ..models.published import zeng_zhao
from .building import read

PROBLEM = read(zeng_zhao()).problem


class Scripted(State):
    """Its lower bound, estimate and upper bound are whatever the steps make them."""

    levels = ()

    def __init__(self, *levels):
        super().__init__(PROBLEM, Settings((), 0, False), Progress(False), ParallelMap(Control()))
        self.levels = levels


class Steady:
    """Each turn takes the same seconds of work, and moves its own bound by the same amount."""

    def __init__(self, state, gain, seconds=1.0, lowers_upper_bound=False):
        self.state, self.gain, self.work = state, gain, seconds * SECOND_OF_WORK
        self.lowers_upper_bound = lowers_upper_bound

    def next_work(self):
        return self.work

    def run(self, work):
        charge(self.work)
        lower, estimate, upper = self.state.levels
        if self.lowers_upper_bound:
            self.state.levels = lower, estimate, upper - self.gain
        else:
            self.state.levels = lower + self.gain, estimate, upper


def shares(schedule, steps, turns=400):
    """Return each step's share of the work in that many turns."""
    work = Counter(dict.fromkeys(steps, 0.0))
    for _ in range(turns):
        name = schedule.choose(steps)
        with schedule.turn(name, steps[name]) as allowed:
            steps[name].run(allowed)
        work[name] += steps[name].work
    return {name: own / work.total() for name, own in work.items()}


def test_shares_follow_the_gains():
    state = Scripted(0, 1e6, 1e6)
    found = shares(Schedule(state), {"slow": Steady(state, 1), "quick": Steady(state, 3)})
    assert found["quick"] == pytest.approx(0.75, abs=0.05)


def test_a_gain_counts_by_its_work():
    state = Scripted(0, 1e6, 1e6)
    steps = {"short": Steady(state, 1), "long": Steady(state, 4, seconds=4)}
    assert shares(Schedule(state), steps)["long"] == pytest.approx(0.5, abs=0.1)


def test_the_shares_change_with_the_gains():
    state = Scripted(0, 1e6, 1e6)
    schedule, steps = Schedule(state), {"early": Steady(state, 5), "late": Steady(state, 0)}
    assert shares(schedule, steps, 50)["early"] > 0.8
    steps["early"].gain, steps["late"].gain = 0, 5
    assert shares(schedule, steps)["late"] > 0.7


def test_no_step_starves():
    state = Scripted(0, 1e6, 1e6)
    steps = {
        "useful": Steady(state, 5),
        "useless": Steady(state, 0),
        "useless and long": Steady(state, 0, seconds=10),
        "without a gap": Steady(state, 0, lowers_upper_bound=True),
    }
    found = shares(Schedule(state), steps)
    assert min(found.values()) > 0.02
    assert found["useful"] > 0.5


@pytest.mark.parametrize("estimate", [30, 50, 70])
def test_each_part_of_the_gap_gets_work_by_its_size(estimate):
    state = Scripted(0, estimate, 100)
    steps = {"master": Steady(state, 0), "oracle": Steady(state, 0, lowers_upper_bound=True)}
    assert shares(Schedule(state), steps)["master"] == pytest.approx(estimate / 100, abs=0.05)


def test_masters_rest_at_their_allowance_whatever_they_gain():
    state = Scripted(0, 100, 100)
    schedule = Schedule(state, patience=Patience(work=0.0, share=0.0, most=2.5 * SECOND_OF_WORK))
    steps = {"master": Steady(state, 20)}
    shares(schedule, steps, 1)
    assert schedule.choose(steps) == "master"
    steps["master"].work = 2 * SECOND_OF_WORK
    assert schedule.choose(steps) is None


def test_a_step_with_nothing_to_do_gets_no_turn():
    state = Scripted(-np.inf, np.inf, np.inf)
    steps = {"idle": Steady(state, 1), "busy": Steady(state, 0)}
    steps["idle"].work = None
    assert Schedule(state).choose(steps) == "busy"
    steps["busy"].work = None
    assert Schedule(state).choose(steps) is None


@pytest.mark.parametrize(("gain", "rests"), [(0, True), (20, False)])
def test_masters_that_gain_nothing_run_out_of_patience(gain, rests):
    state = Scripted(0, 100, 100)
    schedule = Schedule(
        state, patience=Patience(work=2.5 * SECOND_OF_WORK, share=0.25, most=np.inf)
    )
    steps = {"master": Steady(state, gain)}
    shares(schedule, steps, 3)
    assert (schedule.choose(steps) is None) is rests


def test_a_step_that_is_warming_up_is_not_judged_by_its_gain():
    state = Scripted(0, 1e6, 1e6)
    steps = {"gaining": Steady(state, 1), "starting": Steady(state, 0)}
    steps["starting"].is_warming_up = True
    assert shares(Schedule(state), steps)["starting"] == pytest.approx(0.5, abs=0.05)
