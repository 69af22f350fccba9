"""Saving the progress of a solve, and going on from there.

A checkpoint holds the latest point of the user's problem, from which any method can start warm.
For the three main methods it also holds their own state, on the problem as it was transformed.
The transforms repeat themselves, given the same start, so they are not stored.

    about.json   `method`, `shape` and `iterations`, as in `Checkpoint`
    problem_*    a fingerprint that tells the problem from others
    state_*      the method's own state
    x, y, z      the latest point
    start        the start from which the transforms were built

The vectors are those of the whole problem, so any number of ranks can go on from them.
`checkpoint_files.py` says how they are divided among files.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from largeopt.blocks.share import Share, Sliceable, Space, own
from largeopt.core.problem import Problem, initial_x
from largeopt.core.result import Point
from largeopt.driver import checkpoint_files
from largeopt.driver.checkpoint_files import Content
from largeopt.driver.stored_methods import stored_description
from largeopt.driver.tuning import TUNING
from largeopt.linalg.vectors import all_of, length, norm_max
from largeopt.methods.base import Iterate, Method, Snapshot, algorithm_of
from largeopt.methods.common.steps import pushed_inside
from largeopt.runtime.caching import cached_property
from largeopt.runtime.errors import FormatError
from largeopt.runtime.files import require_writable
from largeopt.runtime.jit import Floats
from largeopt.runtime.team import alone, current_team
from largeopt.transforms.base import Transform

PROBLEM_PREFIX = "problem_"
STATE_PREFIX = "state_"

Spaces = dict[str, list[Space]]


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint as it was read.

    `method` is the `stored_description` of the method that saved it, and `shape` that of the
    transformed problem. `iterations` is the total over all calls that have used this file. `start`
    and `point` are in the user's variables. `state` is empty for a method that cannot resume.
    """

    method: str
    shape: tuple[int, ...]
    iterations: int
    start: Floats
    point: Point
    state: dict[str, Sliceable]
    share: Share

    def has_state_of(self, method: Method) -> bool:
        """Whether this method saved its state here."""
        return bool(self.state) and self.method == stored_description(method)

    def state_for(self, method: Method, transform: Transform) -> Snapshot | None:
        """This rank's part of the state, if the method saved it on a problem of this shape."""
        if not self.has_state_of(method) or _shape(self.share, transform) != self.shape:
            return None
        sizes = {key: array.size for key, array in self.state.items()}
        spaces, state = _state_spaces(self.share, transform, sizes), {}
        for key, array in self.state.items():
            # A penalty must be positive, even that of a ghost.
            found = own(array, spaces[key], key == "penalties") if key in spaces else array[:]
            if found is None:
                return None
            state[key] = found
        return state

    def is_at(self, point: Point) -> bool:
        """Whether a point of the user's problem has the stored x and y."""
        tol = TUNING.checkpoints.same_point_tol
        pairs = ((self.point.x, point.x), (self.point.y, point.y))
        return all(norm_max(stored - given) <= tol * norm_max(stored) for stored, given in pairs)


def _shape(share: Share, transform: Transform) -> tuple[int, ...]:
    """The shape of the whole transformed problem."""
    return tuple(space.extent()[1] for space in share.spaces_of(transform.problem))


def _state_spaces(share: Share, transform: Transform, sizes: Mapping[str, int]) -> Spaces:
    """The spaces of those vectors of a method's state that are divided among the ranks.

    `sizes` are their whole lengths, which tell whether a vector covers the sides of the rows.
    """
    if share.blocks is None:
        return {}
    problem = transform.problem
    rows, variables = share.spaces_of(problem)
    bounds = Space(int(np.isfinite([problem.lower, problem.upper]).sum()))
    is_inequality = problem.row_lower < problem.row_upper
    sides = Space(int((np.isfinite([problem.row_lower, problem.row_upper]) & is_inequality).sum()))
    spaces = {"v": [variables, rows], "x": [variables], "y": [rows]}
    for key, first in (("t", bounds), ("z", bounds), ("multipliers", rows), ("penalties", rows)):
        if key in sizes:
            spaces[key] = [first] if first.extent()[1] == sizes[key] else [first, sides]
    return {key: each for key, each in spaces.items() if key in sizes}


class _Progress(NamedTuple):
    """An iterate that is yet to be saved. `iterations` counts those of this call."""

    method: Method
    transform: Transform
    iterate: Iterate
    state: Snapshot
    iterations: int


class Checkpointer:
    """Reads and writes the checkpoint of one solve. `interval` is in seconds.

    If the root of a team gathers, it alone touches the file.
    """

    def __init__(self, path: Path, interval: float, problem: Problem, share: Share) -> None:
        team = current_team()
        self._uses_files = not (team.gathers and team.rank)
        with alone():
            if self._uses_files:
                require_writable(path)
        self._path = path
        self._interval = interval
        self._problem = problem
        self._share = share
        self._saved_at = perf_counter()
        self._earlier_iterations = 0
        self._unsaved: _Progress | Content | None = None
        rows, variables = share.rows, share.variables
        self._spaces: Spaces = {
            PROBLEM_PREFIX + "bounds": [variables, variables, rows, rows],
            PROBLEM_PREFIX + "rows": [rows],
            PROBLEM_PREFIX + "gradient": [variables],
            "y": [rows],
        } | {key: [variables] for key in ("x", "z", "start")}

    def load(self, resume: bool) -> Checkpoint | None:
        """Read the file, if it exists and is to be resumed.

        Another problem's file raises `FormatError` even without `resume`, so that it is never
        overwritten.
        """
        if (stored := self._read()) is None:
            return None
        about, arrays = stored
        try:
            self._require_same_problem(arrays)
            if not resume:
                return None
            x, y, z, start = (self._vector(arrays, key) for key in ("x", "y", "z", "start"))
            self._earlier_iterations = int(about["iterations"])
            method, shape = str(about["method"]), tuple(about["shape"])
        except FormatError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise FormatError(f"{self._path} is damaged, or is not a checkpoint: {cause}") from None
        state = {
            key.removeprefix(STATE_PREFIX): array
            for key, array in arrays.items()
            if key.startswith(STATE_PREFIX)
        }
        point, iterations = Point(x, y, z), self._earlier_iterations
        return Checkpoint(method, shape, iterations, start, point, state, self._share)

    def note(self, method: Method, transform: Transform, iterate: Iterate, iterations: int) -> None:
        """Remember an iterate, and save it if the interval has passed."""
        state: Snapshot = {}
        if algorithm_of(method).resumes:
            if iterate.snapshot is None:
                return  # A restoration phase has no state to save, so the one before it is kept.
            state = iterate.snapshot()
        progress = _Progress(method, transform, iterate, state, iterations)
        # A worker may be lost at any time, and then the root must have all that it is to save.
        is_at_risk = self._share.keeps_points
        self._unsaved = (
            checkpoint_files.gathered(self._content(progress)) if is_at_risk else progress
        )
        if current_team().max(perf_counter() - self._saved_at >= self._interval):
            self.save()

    def save(self) -> None:
        """Write the latest iterate. A failure only warns: a full disk must not cost the solve."""
        unsaved, team = self._unsaved, current_team()
        if unsaved is None:
            return
        self._unsaved = None
        content = unsaved if isinstance(unsaved, Content) else self._content(unsaved)
        try:
            if not team.gathers:
                checkpoint_files.write_set(self._path, content)
            elif self._uses_files:
                checkpoint_files.write_file(self._path, content)
        except FormatError as error:
            if not team.rank:
                warnings.warn(f"largeopt: no checkpoint was saved: {error}", stacklevel=1)
        self._saved_at = perf_counter()

    def _read(self) -> tuple[dict[str, Any], dict[str, Sliceable]] | None:
        team, path = current_team(), self._path
        exists = team.objects(self._uses_files and path.exists())[0]
        with alone():
            stored = checkpoint_files.read(path) if exists and self._uses_files else None
            if stored and self._share.keeps_points:
                stored = (stored[0], {key: array[:] for key, array in stored[1].items()})
        return team.objects(stored)[0] if team.gathers else stored

    def _vector(self, arrays: Mapping[str, Sliceable], key: str) -> Floats:
        found = own(arrays[key], self._spaces[key])
        if found is None:
            raise ValueError(f"its {key} does not have as many entries as it should")
        return found

    def _content(self, progress: _Progress) -> Content:
        """All that this rank has to store, under the stored keys."""
        transform, transformed = progress.transform, progress.iterate.point()
        about = {
            "method": stored_description(progress.method),
            "shape": _shape(self._share, transform),
            "iterations": self._earlier_iterations + progress.iterations,
        }
        point = transform.undo(transformed)
        start = transform.undo(transformed._replace(x=initial_x(transform.problem))).x
        arrays = self._fingerprint | {"x": point.x, "y": point.y, "z": point.z, "start": start}
        arrays |= {STATE_PREFIX + key: array for key, array in progress.state.items()}
        rows = self._share.spaces_of(transform.problem)[0]
        ghosts = {"multipliers": rows.ghosts, "penalties": rows.ghosts}
        sizes = {key: length(array[ghosts.get(key, 0) :]) for key, array in progress.state.items()}
        of_state = _state_spaces(self._share, transform, sizes)
        spaces = self._spaces | {STATE_PREFIX + key: each for key, each in of_state.items()}
        return Content(about, arrays, spaces)

    @cached_property
    def _fingerprint(self) -> dict[str, Floats]:
        """The bounds, and the functions at a point that depends on the bounds alone.

        That point is part of the file format. Multiples of the golden ratio make its entries all
        different, so that problems which differ only by a permutation are told apart.
        """
        problem, variables = self._problem, self._share.variables
        positions = variables.extent()[0] - variables.ghosts + np.arange(variables.size)
        x = 1.0 + positions * (5**0.5 - 1) / 2 % 1.0
        x = pushed_inside(x, problem.lower, problem.upper, 0.1)
        x = np.nan_to_num(x, posinf=0.0, neginf=0.0)
        objective, rows = problem.functions.values(x)
        bounds = (problem.lower, problem.upper, problem.row_lower, problem.row_upper)
        arrays = {
            "bounds": np.concatenate(bounds),
            "rows": rows,
            "objective": np.array([objective, problem.maximize]),
            "gradient": problem.functions.derivatives(x)[0],
        }
        return {PROBLEM_PREFIX + name: array for name, array in arrays.items()}

    def _require_same_problem(self, arrays: Mapping[str, Sliceable]) -> None:
        tol = TUNING.checkpoints.same_problem_tol
        for key, expected in self._fingerprint.items():
            if spaces := self._spaces.get(key):
                stored = own(arrays[key], spaces)
                is_ghost = np.concatenate([np.arange(each.size) < each.ghosts for each in spaces])
                expected = np.where(is_ghost, 0.0, expected)
            else:
                stored = arrays[key][:]
            if not (
                stored is not None
                and stored.shape == expected.shape
                and all_of(np.isclose(stored, expected, tol, tol, equal_nan=True))
            ):
                raise FormatError(
                    f"{self._path} is the checkpoint of another problem: they differ in the "
                    f"{key.removeprefix(PROBLEM_PREFIX)}. Delete it, or name another file"
                )
