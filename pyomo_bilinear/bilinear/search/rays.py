"""Unbounded sides: looking for a ray along which the objective grows without end."""

from dataclasses import replace

import numpy as np

from ...lp.arrays import Array
from ...lp.tolerances import FEASIBILITY, RAY_ACCURACY
from ...runtime.control import Control
from ..problem import BilinearProblem
from .multistart import Effort, explore

_CLIMBS = 20  # fresh starts on each ray problem, and as many kicks


def ray_problems(problem: BilinearProblem) -> list[BilinearProblem]:
    """Problems of optimum zero, unless the objective is unbounded.

    It is unbounded exactly when a ray of one side gains against a point of the other, or two
    rays gain against each other.
    """
    found = [
        replace(
            view,
            x=view.x.unit_rays(),
            y_cost=0 * view.y_cost,
            constant=0.0,
            steps=view.steps and (0 * view.x_steps, view.y_steps),
        )
        for view in (problem, problem.swapped)
        if not view.x.is_bounded_box
    ]
    if len(found) == 2:
        both = replace(found[0], y=problem.y.unit_rays(), x_cost=0 * problem.x_cost, steps=None)
        found.insert(0, both)
    return found


def gains(rays: BilinearProblem, ray: Array, other: Array) -> bool:
    """Whether a point of a ray problem proves unboundedness, well clear of rounding error."""
    size = np.abs(ray) @ (abs(rays.products) @ np.abs(other) + np.abs(rays.x_cost))
    exact = rays.violation(ray, other) <= RAY_ACCURACY
    return exact and rays.value(ray, other) > FEASIBILITY * max(size, rays.magnitude)


def has_evident_ray(problem: BilinearProblem, seed: int, control: Control) -> bool:
    """Search the ray problems; raises `Unbounded` as any climb does."""
    for rays in ray_problems(problem):
        peak = explore(rays, Effort((seed,), _CLIMBS, _CLIMBS), control)
        if peak is not None and gains(rays, *peak.point):
            return True
    return False
