"""Building one rank's blocks, and joining them into its part of the whole problem.

The variables of that part are the shared ones, and then each block's own. Its rows are the linking
ones, and then each block's own. So the whole problem is the border, followed by all ranks' parts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from largeopt.blocks.functions import BlockFunctions, PlacedBlock
from largeopt.blocks.program import BlockProgram
from largeopt.blocks.share import Share
from largeopt.core.callbacks import has_hessian
from largeopt.core.names import JoinedNames, NameRun
from largeopt.core.problem import Problem, altered, assemble, initial_x
from largeopt.linalg.border import Border, filled, hand_over, without_ghosts
from largeopt.modelling.model import as_problem
from largeopt.runtime.errors import ProblemError
from largeopt.runtime.jit import INDEX, Floats, Ints
from largeopt.runtime.team import alone, current_team
from largeopt.transforms.fixing import has_no_interior


class _Block(NamedTuple):
    """`linking_rows` holds the block's row for each linking row that it has, by name."""

    number: int
    problem: Problem
    linking_rows: dict[str, int]

    @property
    def own_rows(self) -> Sequence[int] | Ints:
        rows = range(self.problem.shape[0])
        return np.delete(rows, list(self.linking_rows.values())) if self.linking_rows else rows


def built(program: BlockProgram) -> tuple[Problem, Share]:
    """This rank's part of the problem, and how it lies in the whole. All ranks call this."""
    numbers = _own_numbers(program.count)
    with alone():
        blocks = [_built_block(program, number) for number in numbers]
    senses = {block.problem.maximize for block in blocks}
    senses = senses.union(*current_team().objects(senses))
    if len(senses) > 1:
        raise ProblemError("some blocks are minimized and others maximized")
    shared, linking = program.shared, _linking_names(program, blocks)
    border = Border(np.arange(len(linking)), np.arange(shared))
    placed, shape = _placed(blocks, shared, linking)
    functions = BlockFunctions(placed, shape, border)

    variable_names, row_names = _names(blocks, shared, linking)
    lower, upper, start = _variables(blocks, program)
    row_lower, row_upper = _row_bounds(blocks, placed, shape[0], linking)
    problem = assemble(
        functions.narrowed(),
        lower,
        upper,
        row_lower,
        row_upper,
        maximize=senses.pop(),
        x0=start,
        variable_names=variable_names,
        row_names=row_names,
    )
    is_fixed = filled(has_no_interior(problem), border.columns)[:shared]
    problem = _with_ghosts(problem, border, is_fixed)
    return problem, Share(problem, numbers, shared, len(linking), int(is_fixed.sum()))


def _own_numbers(count: int) -> range:
    """An even share of consecutive blocks. A root that gathers results for others takes none."""
    team = current_team()
    idle = int(team.gathers and team.size > 1)
    position, holders = team.rank - idle, team.size - idle
    return range(max(0, count * position // holders), count * (position + 1) // holders)


def _built_block(program: BlockProgram, number: int) -> _Block:
    problem = as_problem(program.build(number))
    if problem.shape[1] <= program.shared:
        raise ProblemError(
            f"block {number} has no variables beyond the {program.shared} shared ones"
        )
    if not has_hessian(problem):
        raise ProblemError(f"block {number} has no Hessian")
    if problem.integers.size:
        raise ProblemError(f"block {number} has integer variables")
    linking, rows = set(program.linking), {}
    for row, name in enumerate(problem.row_names if linking else ()):
        if name in linking or _stem(name) in linking:
            if name in rows:
                raise ProblemError(f"block {number} has two linking rows named {name!r}")
            rows[name] = row
    return _Block(number, problem, rows)


def _stem(name: str) -> str:
    """The name of a constraint, from that of one of its rows."""
    return name.rpartition("[")[0] if name.endswith("]") else name


def _linking_names(program: BlockProgram, blocks: list[_Block]) -> list[str]:
    """The names of all linking rows, in the order in which the blocks bring them."""
    own = list(dict.fromkeys(name for block in blocks for name in block.linking_rows))
    names = list(dict.fromkeys(name for each in current_team().objects(own) for name in each))
    found = {*names, *map(_stem, names)}
    for name in program.linking:
        if name not in found:
            raise ProblemError(f"linking names {name!r}, but no block has such a constraint")
    return names


def _placed(
    blocks: list[_Block], shared: int, linking: list[str]
) -> tuple[list[PlacedBlock], tuple[int, int]]:
    """Give the blocks their places, and count the rank's rows and variables."""
    positions = {name: position for position, name in enumerate(linking)}
    placed, m, n = [], len(linking), shared
    for block in blocks:
        rows, own_rows = np.empty(block.problem.shape[0], INDEX), block.own_rows
        rows[own_rows] = np.arange(m, m + len(own_rows))
        rows[list(block.linking_rows.values())] = [positions[name] for name in block.linking_rows]
        columns = np.arange(block.problem.shape[1], dtype=INDEX)
        columns[shared:] += n - shared
        placed.append(PlacedBlock(block.problem.functions, rows, columns))
        m, n = m + len(own_rows), n + columns.size - shared
    return placed, (m, n)


def _names(
    blocks: list[_Block], shared: int, linking: list[str]
) -> tuple[JoinedNames, JoinedNames]:
    """Names such as `3.flow[2]` for `flow[2]` of block 3. Shared names are those of block 0."""
    own = [block.problem.variable_names[:shared] for block in blocks if block.number == 0]
    (shared_names,) = (names for each in current_team().objects(own) for names in each)
    variables = [NameRun("", shared_names, range(shared))]
    rows = [NameRun("", linking, range(len(linking)))]
    for block in blocks:
        prefix, problem = f"{block.number}.", block.problem
        variables.append(NameRun(prefix, problem.variable_names, range(shared, problem.shape[1])))
        rows.append(NameRun(prefix, problem.row_names, block.own_rows))
    return JoinedNames(variables), JoinedNames(rows)


def _variables(blocks: list[_Block], program: BlockProgram) -> tuple[Floats, Floats, Floats]:
    """The bounds and the start. Of the shared variables, only the root has the true ones."""
    shared, team = program.shared, current_team()
    problems = [block.problem for block in blocks]

    def largest(vectors: list[Floats]) -> Floats:
        own = np.max([np.full(shared, -np.inf), *(each[:shared] for each in vectors)], axis=0)
        return np.concatenate([team.reduced(own, maximum=True), *(v[shared:] for v in vectors)])

    starts = [initial_x(problem) for problem in problems]
    total = team.reduced(sum((start[:shared] for start in starts), np.zeros(shared)))
    return (
        largest([problem.lower for problem in problems]),
        -largest([-problem.upper for problem in problems]),
        np.concatenate([total / program.count, *(start[shared:] for start in starts)]),
    )


def _row_bounds(
    blocks: list[_Block], placed: list[PlacedBlock], m: int, linking: list[str]
) -> tuple[Floats, Floats]:
    """The bounds of a linking row are the sums of the blocks' bounds. Only the root has those."""
    lower, upper, border = np.zeros(m), np.zeros(m), np.arange(len(linking))
    for block, place in zip(blocks, placed, strict=True):
        lower[place.rows] += block.problem.row_lower
        upper[place.rows] += block.problem.row_upper
    hand_over(lower, border)
    hand_over(upper, border)
    is_bounded = filled(np.isfinite(lower) | np.isfinite(upper), border)[border]
    if not is_bounded.all():
        raise ProblemError(
            f"the linking row {linking[is_bounded.argmin()]!r} has no bound: "
            "all blocks must bound it on the same side"
        )
    return lower, upper


def _with_ghosts(problem: Problem, border: Border, is_fixed: Floats) -> Problem:
    """Free the ghosts. That of a fixed variable is fixed too, and so is removed along with it."""
    if not current_team().rank:
        return problem
    problem.lower[border.columns] = np.where(is_fixed, 0.0, -np.inf)
    problem.upper[border.columns] = np.where(is_fixed, 0.0, np.inf)
    problem.row_lower[border.rows], problem.row_upper[border.rows] = -np.inf, np.inf
    return altered(problem, x0=without_ghosts(initial_x(problem), border.columns))
