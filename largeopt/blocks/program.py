"""A problem of blocks, as the user states it.

    minimize    the sum over k of f_k(s, x_k)
    subject to  bounds on c_k(s, x_k), on s and on x_k, for every block k,
                and bounds on the sum over k of g_k(s, x_k).

The variables s are *shared* by all blocks, and x_k is local to block k. The rows g are *linking*.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral

from largeopt.core.options import require_number
from largeopt.core.problem import Problem
from largeopt.modelling.model import Model
from largeopt.runtime.errors import ProblemError


@dataclass(frozen=True)
class BlockProgram:
    """A problem made of blocks, such as scenarios or periods, that a few variables or rows tie.

    The objective is the sum of the blocks' objectives, and the constraints of all blocks must hold.
    Pass it to `solve`, with the method `"auto"`, `"predictor-corrector"`, `"interior-point"` or
    `"augmented-lagrangian"`. If `solve` is given an MPI `comm` or a Dask `client`, each process
    builds, evaluates and factorizes its own blocks, and keeps only their part of every vector.

    The result's `x` holds the shared variables, and then each block's other variables in turn. Its
    `y` holds the linking rows, and then each block's other rows. Shared variables keep the names
    that they have in block 0, and linking rows keep theirs. All other names begin with the block's
    number, as in `"3.flow[2]"`.

    Parameters
    ----------
    build : callable
        `build(k)` returns block `k` as a `Model` or a program. It is called once for each block, in
        the process that will hold the block, so with a `client` Dask must be able to serialize it.
        A block needs second derivatives, at least one variable beyond the shared ones, and no
        integer variables. Either all blocks are minimized or all are maximized.
    count : int
        The number of blocks, at least 1. They are numbered from 0.
    shared : int
        The number of shared variables, at least 0. They are the first variables of every block.
        Each gets the tightest of the blocks' bounds, and starts at the mean of their start values.
    linking : sequence of str, optional
        The names of the constraints that tie blocks together. All blocks that have a constraint of
        such a name add theirs up, both the left sides and the bounds, and only that sum must hold.
        So a cap on emissions is `emitted <= cap / count` in every block. A constraint with several
        rows is added up row by row.

    Raises
    ------
    LargeoptError
        If `build` is not callable, or `count` or `shared` is not a whole number in its range, or
        `linking` is not a list of names. An unsuitable block is reported by `solve`.

    Examples
    --------
    Choose one capacity for three scenarios, each of which pays for its shortfall:

    >>> import largeopt as lo
    >>> def scenario(k):
    ...     model = lo.Model()
    ...     capacity = model.variables(name="capacity")
    ...     shortfall = model.variables(name="shortfall")
    ...     model.constrain(capacity + shortfall == [1.0, 2.0, 6.0][k])
    ...     model.minimize(shortfall**2)
    ...     return model
    >>> result = lo.solve(lo.BlockProgram(scenario, count=3, shared=1))
    >>> print(f"{result.value('capacity'):.3f} {result.value('0.shortfall'):.3f}")
    3.000 -2.000

    Divide one budget among three projects, and find what more of it would be worth:

    >>> def project(k):
    ...     model = lo.Model()
    ...     spent = model.variables(lower=0, upper=4, name="spent")
    ...     model.constrain(spent <= 6 / 3, name="budget")
    ...     model.maximize((k + 1) * spent)
    ...     return model
    >>> result = lo.solve(lo.BlockProgram(project, count=3, shared=0, linking=["budget"]))
    >>> print(result.x.round(3), round(result.dual("budget"), 3))
    [0. 2. 4.] 2.0
    """

    build: Callable[[int], Model | Problem]
    count: int
    shared: int
    linking: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not callable(self.build):
            raise ProblemError(f"build must be a function, not {type(self.build).__name__}")
        require_number("count", self.count, Integral, least=1)
        require_number("shared", self.shared, Integral, least=0)
        is_list = isinstance(self.linking, Iterable) and not isinstance(self.linking, str)
        names = tuple(self.linking) if is_list else (None,)
        if not all(isinstance(name, str) for name in names):
            raise ProblemError(f"linking must be a list of names, not {self.linking!r}")
        # NumPy's integers could not be stored with a result.
        checked = {"count": int(self.count), "shared": int(self.shared), "linking": names}
        for name, value in checked.items():
            object.__setattr__(self, name, value)
