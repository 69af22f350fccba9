"""The interface of a transform, and the chain that applies several in turn."""

from collections.abc import Callable

import numpy as np

from largeopt.core.problem import Problem
from largeopt.core.result import Point
from largeopt.runtime.jit import Mask


class Transform:
    """A new `problem` made from an original one, with maps between their primal-dual points."""

    problem: Problem

    # If `keeps_objective` is true, the new objective is `objective_scale` times the original one.
    # Otherwise the original objective's value cannot be recovered from the new one's.
    objective_scale = 1.0
    keeps_objective = True

    # This is the smallest change of the new x that the functions are sure to notice. It is positive
    # if the origin was moved far, since adding the origin back rounds smaller changes away.
    resolution = 0.0

    # Whether `undo_basis` gives the very basis of the vertex that `undo` gives.
    keeps_bases = True

    def undo(self, point: Point) -> Point:
        """Map a point of the new problem to the original problem."""
        raise NotImplementedError

    def apply(self, point: Point) -> Point:
        """Map a point of the original problem to the new one, for a warm start.

        Presolve and the auxiliary problems have no such map.
        """
        raise NotImplementedError

    def undo_basis(self, is_basic: Mask) -> Mask:
        """Map a nonsingular basis of an LP, over its variables and then its rows, to another."""
        return is_basic

    def apply_basis(self, is_basic: Mask) -> Mask:
        """Map a basis of the original problem to the new one, where it may have too few members."""
        return is_basic


def expanded_basis(is_basic: Mask, kept_columns: Mask, kept_rows: Mask) -> Mask:
    """The basis of a problem, from that of a part. Of the rest, the rows are basic."""
    expanded = np.append(np.zeros(kept_columns.size, bool), ~kept_rows)
    expanded[np.append(kept_columns, kept_rows)] = is_basic
    return expanded


# This builds a transform of a problem, or returns None if it has nothing to change.
TransformBuilder = Callable[[Problem], Transform | None]


class Chain(Transform):
    """A sequence of transforms, each of which is built on the problem of the one before."""

    def __init__(self, problem: Problem, *steps: TransformBuilder) -> None:
        self.problem = problem
        self.steps: list[Transform] = []
        self.objective_scale = 1.0
        self.keeps_objective = True
        self.resolution = 0.0
        self.keeps_bases = True
        for step in steps:
            self.extend(step)

    def then(self, *steps: TransformBuilder) -> "Chain":
        """A new chain that has this one as its first step, and then `steps`."""
        return Chain(self.problem, lambda _: self, *steps)

    def extend(self, step: TransformBuilder) -> None:
        """Build one more transform on the present problem, and append it to this chain."""
        transform = step(self.problem)
        if transform is None:
            return
        self.steps.append(transform)
        self.problem = transform.problem
        self.objective_scale *= transform.objective_scale
        self.resolution = max(self.resolution, transform.resolution)
        self.keeps_objective &= transform.keeps_objective
        self.keeps_bases &= transform.keeps_bases

    def undo(self, point: Point) -> Point:
        for step in reversed(self.steps):
            point = step.undo(point)
        return point

    def apply(self, point: Point) -> Point:
        for step in self.steps:
            point = step.apply(point)
        return point

    def undo_basis(self, is_basic: Mask) -> Mask:
        for step in reversed(self.steps):
            is_basic = step.undo_basis(is_basic)
        return is_basic

    def apply_basis(self, is_basic: Mask) -> Mask:
        for step in self.steps:
            is_basic = step.apply_basis(is_basic)
        return is_basic
