"""The bound of a best-first tree is valid after every step, and after a step that fails."""

import itertools
import math

import numpy as np
import pytest

from pyomo_bilinear.runtime.best_first import BestFirst


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("width", "plunges"), [(1, False), (1, True), (4, False), (4, True)])
def test_a_knapsack_against_enumeration(sign, width, plunges):
    values, weights = np.random.default_rng(width).integers(1, 30, (2, 8))
    choices = np.array(list(itertools.product([0, 1], repeat=8)))
    optimum = (choices @ values)[choices @ weights <= 50].max()

    def expand(taken):
        depth = len(taken)
        if weights[:depth] @ taken > 50:
            return -sign * math.inf, []
        bound = values[:depth] @ taken + values[depth:].sum()
        return sign * bound, [(*taken, 0), (*taken, 1)] if depth < 8 else []

    tree = BestFirst([(sign * math.inf, ())], maximize=sign > 0, plunges=plunges)
    bounds = []
    while tree.can_improve(tree.leaf_bound):
        tree.step_many(width, lambda nodes: [expand(node) for _, node in nodes])
        bounds.append(sign * tree.bound)
    assert bounds == sorted(bounds, reverse=True)
    assert bounds[-1] == optimum


def test_a_node_stays_open_if_its_expansion_fails():
    tree = BestFirst([(5.0, "best"), (3.0, "other")], maximize=True)
    with pytest.raises(ZeroDivisionError):
        tree.step(lambda bound, node: (bound / 0, []))
    assert (tree.bound, len(tree.open_nodes)) == (5, 2)


def test_children_inherit_the_tighter_bound_and_leaves_keep_theirs():
    tree = BestFirst([(5.0, "root")], maximize=True)
    tree.step(lambda bound, node: (9.0, ["left", "right"]))
    assert sorted(tree.open_nodes) == [(5, "left"), (5, "right")]
    tree.step(lambda bound, node: ({"right": 4.0}[node], []))
    tree.step(lambda bound, node: (2.0, []))
    assert (tree.bound, tree.is_open) == (4, False)


def test_a_plunge_takes_the_last_child_before_a_better_node():
    tree = BestFirst([(5.0, "root"), (4.0, "other")], maximize=True, plunges=True)
    tree.step(lambda bound, node: (1.0, ["left", "right"]))
    taken = []
    tree.step(lambda bound, node: (taken.append(node) or bound, []))
    assert (taken, tree.bound) == (["right"], 4)
