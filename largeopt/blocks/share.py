"""Where one rank's vectors lie in those of the whole problem.

A vector runs over one or more *spaces*, such as the variables and then the rows. The whole vector
holds, for each space in turn, the entries of every rank in turn, without their ghosts.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from largeopt.core.parts import Part, joined_names
from largeopt.core.problem import Problem
from largeopt.core.result import Point, Result, Status, as_warm_start, part_of, with_part
from largeopt.linalg.border import filled, without_ghosts
from largeopt.runtime.errors import OptionError
from largeopt.runtime.jit import Floats
from largeopt.runtime.team import SOLO, alone, current_team


class Space(NamedTuple):
    """This rank has `size` entries, of which the first `border` are those of the border."""

    size: int
    border: int = 0

    @property
    def ghosts(self) -> int:
        return self.border if current_team().rank else 0

    def extent(self) -> tuple[int, int]:
        """Where this rank's own entries begin in the whole, and how long the whole is."""
        team = current_team()
        sizes = team.numbers(self.size - self.ghosts)
        return int(sum(sizes[: team.rank])), int(sum(sizes))


class Sliceable(Protocol):
    """A whole vector, which need not be in memory."""

    @property
    def size(self) -> int: ...

    def __getitem__(self, entries: slice, /) -> Floats: ...


def pieces(vector: Floats, spaces: Sequence[Space]) -> list[Floats]:
    """This rank's own entries in each space."""
    ends = np.cumsum([space.size for space in spaces])
    return [
        vector[end - space.size + space.ghosts : end]
        for space, end in zip(spaces, ends, strict=True)
    ]


def whole(vector: Floats, spaces: Sequence[Space]) -> Floats:
    """On the root, the whole vector. On the other ranks, an empty one."""
    by_rank = current_team().gathered(pieces(vector, spaces))
    by_space = zip(*by_rank, strict=True)
    return np.concatenate([np.zeros(0), *(piece for each in by_space for piece in each)])


def own(vector: Sliceable, spaces: Sequence[Space], ghost: float = 0.0) -> Floats | None:
    """This rank's part of a whole vector, or None if that has another length."""
    extents = [space.extent() for space in spaces]
    if vector.size != sum(length for _, length in extents):
        return None
    found, first = [], 0
    ghosts = [space.ghosts for space in spaces]
    with alone():  # The vector may lie in files, and one of those may be damaged.
        for space, count, (begin, length) in zip(spaces, ghosts, extents, strict=True):
            entries = slice(first + begin, first + begin + space.size - count)
            found += [np.full(count, float(ghost)), vector[entries]]
            first += length
    return np.concatenate(found)


class Share:
    """This rank's share of a problem. With the defaults, it is an ordinary problem, and all of it.

    `blocks` are the numbers of its blocks. Of the `shared` variables, `fixed` have no interior. If
    the root gathers, it keeps the `names` of all variables and rows, and the `latest` whole point.
    Those make a result even after the other ranks are lost.
    """

    def __init__(
        self,
        problem: Problem,
        blocks: range | None = None,
        shared: int = 0,
        linking: int = 0,
        fixed: int = 0,
    ) -> None:
        team = current_team()
        self.blocks = blocks
        self._shared, self._linking, self._fixed = shared, linking, fixed
        m, n = problem.shape
        self.rows, self.variables = Space(m, linking), Space(n, shared)
        self.keeps_points = team.gathers and team is not SOLO
        if self.keeps_points:
            variable_names, row_names = problem.variable_names, problem.row_names
            self.names = (
                joined_names(team.gathered(variable_names), shared),
                joined_names(team.gathered(row_names), linking),
            )
            assert problem.x0 is not None
            self.visible(Point(problem.x0, np.zeros(m), np.zeros(n)))

    def spaces_of(self, transformed: Problem) -> tuple[Space, Space]:
        """The rows and the variables of the problem once its fixed variables are removed."""
        m, n = transformed.shape
        return Space(m, self._linking), Space(n, self._shared - self._fixed)

    def visible(self, point: Point) -> Point:
        """A point as the user sees it: whole if the root gathers, and else without ghosts."""
        spaces = (self.variables, self.rows, self.variables)
        if self.keeps_points:
            self.latest = Point(*(whole(v, [each]) for v, each in zip(point, spaces, strict=True)))
            return self.latest
        return Point(*map(_with_border_values, point, spaces))

    def for_user(self, result: Result) -> Result:
        """Turn this rank's result into a part, or on a root that gathers into the whole."""
        team = current_team()
        if team is SOLO:
            return result
        assert self.blocks is not None
        spaces = (self.variables, self.rows, self.variables)
        x, y, z = map(_with_border_values, (result.x, result.y, result.z), spaces)
        certificate = result.certificate
        if certificate is not None:
            space = self.rows if result.status == Status.INFEASIBLE else self.variables
            certificate = _with_border_values(certificate, space)
        part = Part(team.rank, team.size, self.blocks, self._shared, self._linking)
        result = with_part(replace(result, x=x, y=y, z=z, certificate=certificate), part)
        parts = team.gathered(result) if team.gathers else []
        return Result.join(parts) if parts else result

    def start_from(self, earlier: Result) -> Result:
        """This rank's part of a warm start, which is the whole of a result or this rank's part."""
        spaces = (self.variables, self.rows, self.variables)
        pairs = list(zip((earlier.x, earlier.y, earlier.z), spaces, strict=True))
        shape = (self.rows.extent()[1], self.variables.extent()[1])
        if (part := part_of(earlier)) is None:
            x, y, z = (own(vector, [space]) for vector, space in pairs)
            if x is None or y is None or z is None:
                raise OptionError(
                    f"warm_start has {earlier.x.size} variables and {earlier.y.size} rows, "
                    f"but the problem has {shape[1]} and {shape[0]}"
                )
            return as_warm_start(Point(x, y, z))
        if part.blocks != self.blocks or any(v.size != space.size for v, space in pairs):
            raise OptionError(
                "warm_start is the part of a result that another rank held, or of another "
                "problem. On another number of ranks, start from Result.join of all parts"
            )
        return as_warm_start(Point(*(without_ghosts(v, np.arange(s.border)) for v, s in pairs)))


def _with_border_values(vector: Floats, space: Space) -> Floats:
    return filled(vector, np.arange(space.border))
