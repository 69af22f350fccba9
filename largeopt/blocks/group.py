"""The blocks that one worker builds, evaluates and factorizes.

Its vectors over variables hold the shared ones, and then each block's own. Those over the KKT
system's unknowns go on with the rows. Matrices and factors stay here, under the caller's keys.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from largeopt.backends.base import Backend
from largeopt.core.errors import ProblemError
from largeopt.core.jit import Floats
from largeopt.core.problem import Problem
from largeopt.core.sparse import Matrix
from largeopt.core.threads import blas_pools
from largeopt.kkt.form import Form
from largeopt.kkt.refinement import Equations
from largeopt.kkt.schur import Block, corner, total
from largeopt.methods.site import finite
from largeopt.modelling.model import as_problem


class Outline(NamedTuple):
    """What the caller needs to know of a block."""

    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    start: Floats
    maximize: bool
    variable_names: Sequence[str]
    row_names: Sequence[str]


class _System:
    """One block's KKT matrix, with the shared variables as its border."""

    def __init__(
        self, H: Matrix, J: Matrix, shared: int, backend: Backend | None, threads: int
    ) -> None:
        self.patterns = H.pattern, J.pattern
        self._form = Form(*self.patterns, np.zeros(J.pattern.shape[1], bool))
        border = np.arange(self._form.size) < shared
        self._corner = corner(self._form.pattern, border)
        self.block = Block(self._form.pattern, ~border, border, backend, threads)
        vars(self._form.pattern).pop("mirrored")  # a cache, and as large as the rest

    def factorize(self, H: Matrix, J: Matrix, diagonal: Floats, schur: Floats) -> int | None:
        values = self._form.assemble(H, J, diagonal, 0.0)[0]
        schur[self._corner[0]] += values[self._corner[1]]
        return self.block.factorize(values, schur)


class Group:
    def __init__(self, build: Callable[[int], Any]) -> None:
        self._build = build
        self._kept: dict[int, Any] = {}

    def call(self, name: str, dropped: list[int], *arguments: Any) -> Any:
        """An exception is returned, so that one which is raised can only mean a lost worker."""
        for key in dropped:
            self._kept.pop(key, None)
        try:
            with np.errstate(all="ignore"), blas_pools.limited(1):
                return getattr(self, name)(*arguments)
        except Exception as error:
            return error

    def build(
        self, numbers: range, shared: int, backend: Backend | None, threads: int
    ) -> list[Outline]:
        self._shared, self._backend, self._threads = shared, backend, threads
        problems = [_checked(as_problem(self._build(number)), number, shared) for number in numbers]
        self._functions = [problem.functions for problem in problems]
        m, n = np.array([problem.shape for problem in problems]).T
        self._rows, self._own = _slices(0, m), _slices(shared, n - shared)
        self._n = self._own[-1].stop
        self._no_curvature = [Matrix.empty(size, size) for size in n.tolist()]
        return [
            Outline(
                p.lower,
                p.upper,
                p.row_lower,
                p.row_upper,
                p._start(),
                p.maximize,
                p.variable_names,
                p.row_names,
            )
            for p in problems
        ]

    def _each(self, x: Floats) -> Iterator[Floats]:
        return (np.concatenate([x[: self._shared], x[own]]) for own in self._own)

    def _unknowns(self, u: Floats) -> Iterator[Floats]:
        y = u[self._n :]
        return (
            np.concatenate([u[: self._shared], u[own], y[rows]])
            for own, rows in zip(self._own, self._rows, strict=True)
        )

    def _joined(self, parts: Iterable[Floats]) -> Floats:
        """Of the blocks' vectors over variables or unknowns. The shared entries are summed."""
        k, heads, tails = self._shared, [np.zeros(self._shared)], []
        for part, own in zip(parts, self._own, strict=True):
            heads[0] += part[:k]
            heads.append(part[k : k + own.stop - own.start])
            tails.append(part[k + own.stop - own.start :])
        return np.concatenate(heads + tails)

    def values(self, x: Floats) -> tuple[float, Floats]:
        found = [f.values(own) for f, own in zip(self._functions, self._each(x), strict=True)]
        return sum(objective for objective, _ in found), np.concatenate([rows for _, rows in found])

    def derivatives(self, key: int, x: Floats) -> Floats:
        found = [f.derivatives(own) for f, own in zip(self._functions, self._each(x), strict=True)]
        self._kept[key] = [J for _, J in found]
        return self._joined(gradient for gradient, _ in found)

    def hessian(self, key: int, objective_weight: float, point: Floats) -> None:
        """`point` holds the variables, and then the rows' weights."""
        self._kept[key], x, weights = [], point[: self._n], point[self._n :]
        for functions, own, rows in zip(self._functions, self._each(x), self._rows, strict=True):
            H = finite(functions.hessian(own, np.array(weights[rows]), objective_weight))
            if H.pattern.shape[0] > own.size:
                raise ProblemError(
                    "a block has a function of a very long sum: "
                    "give the sum a variable and a row of its own"
                )
            self._kept[key].append(H)

    def diagonal(self, key: int) -> Floats:
        return self._joined(H.diagonal() for H in self._kept[key])

    def _jacobians(self, key: int, absolute: bool) -> Iterable[Matrix]:
        return map(abs, self._kept[key]) if absolute else self._kept[key]

    def times(self, key: int, absolute: bool, x: Floats) -> Floats:
        return np.concatenate(
            list(map(Matrix.times, self._jacobians(key, absolute), self._each(x)))
        )

    def transpose_times(self, key: int, absolute: bool, y: Floats) -> Floats:
        parts = (np.array(y[rows]) for rows in self._rows)
        return self._joined(map(Matrix.transpose_times, self._jacobians(key, absolute), parts))

    def row_maxima(self, key: int, counted: Floats) -> Floats:
        pairs = zip(self._kept[key], self._each(counted), strict=True)
        return np.concatenate(
            [
                J.restricted(np.ones(J.pattern.shape[0], bool), own > 0).row_maxima()
                for J, own in pairs
            ]
        )

    def _matrices(self, hessian: int | None, jacobian: int) -> Iterator[tuple[Matrix, Matrix]]:
        hessians = self._no_curvature if hessian is None else self._kept[hessian]
        return zip(hessians, self._kept[jacobian], strict=True)

    def product(self, hessian: int | None, jacobian: int, u: Floats) -> tuple[Floats, Floats]:
        """Without the diagonal, and with the magnitudes that went into it."""
        pairs = zip(self._matrices(hessian, jacobian), self._unknowns(u), strict=True)
        found = [Equations(H, J, np.zeros(own.size)).times(own) for (H, J), own in pairs]
        return self._joined(part[0] for part in found), self._joined(part[1] for part in found)

    def factorize(
        self, key: int, hessian: int | None, jacobian: int, diagonal: Floats
    ) -> tuple[int | None, Floats, str]:
        """The blocks' negative eigenvalues, their part of the Schur complement, and the backend."""
        systems = self._kept.setdefault(key, [None] * len(self._own))
        schur, counts = np.zeros((self._shared, self._shared)), []
        pairs = zip(self._matrices(hessian, jacobian), self._unknowns(diagonal), strict=True)
        for index, ((H, J), own) in enumerate(pairs):
            if systems[index] is None or systems[index].patterns != (H.pattern, J.pattern):
                systems[index] = _System(H, J, self._shared, self._backend, self._threads)
            own[: self._shared] = 0.0  # the caller adds it, once
            counts.append(systems[index].factorize(H, J, own, schur))
        return total(counts), schur, systems[0].block.backend_name

    def condensed(self, key: int, rhs: Floats) -> Floats:
        self._rhs = [own[self._shared :] for own in self._unknowns(rhs)]
        pairs = zip(self._kept[key], self._rhs, strict=True)
        return np.sum([system.block.condensed(own) for system, own in pairs], axis=0)

    def solve(self, key: int, border: Floats) -> Floats:
        """For the right-hand side that was condensed last. Its shared entries are zero."""
        pairs, border = zip(self._kept[key], self._rhs, strict=True), np.array(border)
        return self._joined(
            np.append(np.zeros(self._shared), s.block.solve(own, border)) for s, own in pairs
        )


def _slices(first: int, lengths: Any) -> list[slice]:
    edges = np.cumsum([first, *lengths]).tolist()
    return list(map(slice, edges, edges[1:]))


def _checked(problem: Problem, number: int, shared: int) -> Problem:
    for fault, text in (
        (problem.shape[1] <= shared, f"has no variables beyond the {shared} shared ones"),
        (not problem._has_hessian, "has no Hessian"),
        (problem.integers.size, "has integer variables"),
    ):
        if fault:
            raise ProblemError(f"block {number} {text}")
    return problem
