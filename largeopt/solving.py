"""`solve`: check the request, gather the resources for it, and hand it to the driver."""

import os
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

from largeopt import methods
from largeopt.backends.base import Backend
from largeopt.backends.registry import resolve
from largeopt.blocks.building import built
from largeopt.blocks.dask import dask_team
from largeopt.blocks.mpi import mpi_team
from largeopt.blocks.program import BlockProgram
from largeopt.blocks.share import Share
from largeopt.core.options import Options, refuse_unknown
from largeopt.core.problem import Problem, label_of
from largeopt.core.result import Iteration, Result, as_start_for
from largeopt.driver.dispatch import solve_problem
from largeopt.kkt.analyses import Analyses
from largeopt.kkt.factorizer import Resources
from largeopt.kkt.schur import BlockDetectingBackend
from largeopt.methods import AugmentedLagrangian, InteriorPoint, PredictorCorrector
from largeopt.methods.base import Method, algorithm_of
from largeopt.modelling.model import Model, as_problem
from largeopt.runtime.clock import Clock
from largeopt.runtime.errors import OptionError, ProblemError, unknown
from largeopt.runtime.team import SOLO, current_team
from largeopt.runtime.threads import allotted_cpus

# Each method's class, under the name by which the option `method` selects it.
METHODS: dict[str, type[Method]] = {
    kind.name: kind for kind in (getattr(methods, name) for name in methods.__all__)
}


def solve(
    problem: Problem | Model | BlockProgram,
    method: str | Method = "auto",
    backend: str | Backend = "auto",
    *,
    tol: float = Options.tol,
    time_limit: float | None = None,
    max_iter: int | None = None,
    threads: int | None = None,
    verbose: bool = False,
    warm_start: Result | None = None,
    callback: Callable[[Iteration], object] | None = None,
    relax_integers: bool = False,
    crossover: bool = False,
    blocks: bool = False,
    client: Any = None,
    comm: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = Options.checkpoint_interval,
    resume: bool = True,
    **misspelt: object,
) -> Result:
    """Solve a linear, quadratic or nonlinear program.

    A problem that is infeasible, unbounded or too hard raises nothing: look at `result.status`.
    The call prints nothing unless asked, and changes none of its arguments.

    Parameters
    ----------
    problem : LinearProgram, QuadraticProgram, NonlinearProgram, Model or BlockProgram
        What to solve. A problem from `lo.read` serves too.
    method : str or an object from `lo.methods`, default "auto"
        The algorithm. "auto" takes "predictor-corrector" for an LP or convex QP; on a large LP, or
        from a basis, "simplex" first gets a short turn. For any other problem it takes
        "interior-point", and then "augmented-lagrangian" if that fails. The other names are "sqp",
        "penalty", "barrier", "exact-penalty", "multiplier-function", "lagrangian" and
        "path-following". An object, such as `lo.methods.InteriorPoint(barrier="monotone")`, also
        carries settings.
    backend : str or Backend, default "auto"
        The code that factorizes: "supernodal", "qdldl", "pardiso", "cholmod", "mumps", "superlu",
        or your own object. "auto" chooses one of the first two, from the sparsity pattern.
    tol : float, default 1e-8
        The largest relative residual of an optimal point, between 0 and 1. The primal, dual and
        complementarity residuals are measured on your own problem, with each row and variable
        against a scale of its own.
    time_limit : float, optional
        Seconds of wall-clock time after which to stop. By default there is no limit. It is checked
        before each factorization, triangular solve, ordering and pass of presolve.
    max_iter : int, optional
        The number of iterations after which to stop, of all phases together. By default each run
        of a method has that method's own limit.
    threads : int, optional
        The number of threads. By default it is the number of CPUs allotted to the process, by its
        affinity and by `SLURM_CPUS_PER_TASK`. Ranks that share CPUs divide them.
    verbose : bool, default False
        Print the iteration log, and a summary of where the time went.
    warm_start : Result, optional
        An earlier result of a problem of the same shape, whose x, y and z are the start. If it has
        a basis, "auto" and "simplex" go on from that, and rows and variables may have been appended
        since. By default the start is cold.
    callback : callable, optional
        Called with each entry of the history, which then also has the vectors `x`, `y` and `z`. If
        it returns true, the solve ends as "interrupted".
    relax_integers : bool, default False
        Treat a file's integer variables as continuous. Otherwise they are refused.
    crossover : bool, default False
        Move the solution of an LP to a vertex, and give its `basis`. If that fails or runs out of
        time, or the problem is not an LP, the solution stays as it was and the message says so.
    blocks : bool, default False
        Look for blocks that only a few unknowns tie together, and factorize each block alone.
    client : distributed.Client, optional
        The Dask client whose workers hold a `BlockProgram`. By default its blocks stay on this
        machine.
    comm : mpi4py.MPI.Comm, optional
        The communicator whose ranks hold a `BlockProgram`. All of them must make the same call,
        and each gets its own part of the result: see `Result.blocks`. Only rank 0 prints. A
        callback sees its rank's part of `x`. An exception on any rank is raised on all.
    checkpoint : str or path, optional
        A file in which the solve is saved at intervals and at its end. With one, SIGTERM and
        SIGUSR1 end the solve as "interrupted", as Ctrl-C does. By default nothing is saved.
    checkpoint_interval : float, default 60
        Seconds between checkpoints.
    resume : bool, default True
        Go on from the checkpoint if its file exists. Otherwise start afresh, and replace it.

    Returns
    -------
    Result
        The best point found, as `x` and `objective`, with the duals `y` of the rows and `z` of the
        bounds. `message` and `advice` explain its `status`, which is one of these:

        - "optimal": all residuals are within `tol`. On a nonconvex problem this is a local claim.
        - "acceptable": there was no more progress, with residuals within 100 times `tol`.
        - "infeasible" or "unbounded": for an LP or convex QP, `certificate` proves it, unless
          bounds simply cross. For other problems the evidence is local.
        - "iteration_limit", "time_limit" or "interrupted": the solve was cut short.
        - "evaluation_error": a function or a derivative is not finite at the start.
        - "numerical_error": there was no more progress, and nothing could be proved.

    Raises
    ------
    LargeoptError
        If an option is misspelt or has a bad value, if the method cannot take this problem, if
        there are integer variables, or if the checkpoint is damaged or is another problem's.
    MemoryError
        If a factorization does not fit in memory.

    Examples
    --------
    Maximize `3 a + 2 b` subject to `a + b <= 4`, with both variables between 0 and 3:

    >>> import largeopt as lo
    >>> problem = lo.LinearProgram([3, 2], [[1, 1]], row_upper=4, upper=3, maximize=True)
    >>> result = lo.solve(problem, time_limit=60)
    >>> print(result.status, round(result.objective, 5), result.x.round(5))
    optimal 11.0 [3. 1.]

    Stop early, and go on from there:

    >>> stopped = lo.solve(problem, "interior-point", max_iter=1)
    >>> print(stopped.status, lo.solve(problem, warm_start=stopped).status)
    iteration_limit optimal
    """
    arguments = dict(locals())

    def checked_options() -> Options:
        refuse_unknown(misspelt, Options)
        return Options(**{option.name: arguments[option.name] for option in fields(Options)})

    if comm is None:
        return solve_with(problem, checked_options())
    # Even a mistake in the options must reach all ranks, so they are checked within the team.
    with mpi_team(comm) as team:
        return team.run(lambda: _solve_on_rank(problem, checked_options()))


def solve_with(
    problem: Problem | Model | BlockProgram, options: Options, analyses: Analyses | None = None
) -> Result:
    """Solve with options that are already checked, in this process or on a Dask client's workers.

    `analyses` holds the symbolic factorizations of earlier solves, and receives the new ones.
    """
    if options.comm is not None:
        raise OptionError("comm serves only solve, with a BlockProgram")
    if options.client is None:
        return SOLO.run(partial(_solve_on_rank, problem, options, analyses))
    if not isinstance(problem, BlockProgram):
        raise OptionError("client serves a BlockProgram; for many problems see solve_many")
    # A worker has tasks on its other threads, so it gets one unless `threads` was given.
    own = replace(options, client=None, threads=options.threads or 1)
    for_workers = partial(_solve_on_rank, problem, replace(own, callback=None))
    root = dask_team(options.client, for_workers, max_workers=problem.count)
    return root.run(partial(_solve_on_rank, problem, own))


def _solve_on_rank(
    problem: Problem | Model | BlockProgram, options: Options, analyses: Analyses | None = None
) -> Result:
    """What each rank of the current team does. An ordinary problem is all on one."""
    method = named_method(options.method)
    clock = Clock(options.time_limit)
    with clock("prepare"):
        backend = resolve(options.backend)
        allotted = allotted_cpus()
        threads = int(options.threads or allotted)
        if isinstance(problem, BlockProgram):
            _require_options_for_blocks(problem, method, options)
            problem, share = built(problem)
            if options.warm_start is not None:
                options = replace(options, warm_start=share.start_from(options.warm_start))
        else:
            if options.comm is not None:
                raise OptionError("comm serves a BlockProgram")
            if options.blocks:
                backend = BlockDetectingBackend(backend)
            problem = as_problem(problem)
            _require_continuous(problem, options)
            options, share = _with_fitting_warm_start(problem, options), Share(problem)
    if not analyses:
        # From a warm start, the active-set steps can leave their analysis to the method.
        analyses = Analyses() if options.warm_start else None
    resources = Resources(backend, threads, clock, analyses)
    return solve_problem(problem, share, method, options, resources)


def named_method(method: object) -> Method | None:
    """The settings that the option `method` stands for, or None for "auto"."""
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise OptionError(f"method must be a name or an object from lo.methods, not {method!r}")
    if method == "auto":
        return None
    if method not in METHODS:
        raise OptionError(unknown("method", method, ["auto", *METHODS]))
    return METHODS[method]()


def _require_options_for_blocks(
    program: BlockProgram, method: Method | None, options: Options
) -> None:
    if options.client is not None:
        raise OptionError("give either client or comm, and not both")
    if method and not algorithm_of(method).takes_blocks:
        raise OptionError(
            f"{method.name} takes no BlockProgram. Use method={PredictorCorrector.name!r}, "
            f"{InteriorPoint.name!r} or {AugmentedLagrangian.name!r}"
        )
    if isinstance(method, InteriorPoint) and method.hessian == "limited-memory":
        raise OptionError("a BlockProgram is solved with its own Hessian, not a limited-memory one")
    own = {
        "the BlockProgram": (program.count, program.shared, program.linking),
        "method": repr(method),
        "tol": options.tol,
        "max_iter": options.max_iter,
        "warm_start": options.warm_start is None,
        "checkpoint": options.checkpoint and os.fspath(options.checkpoint),
        "resume": options.resume,
        "crossover": options.crossover,
    }
    first, *others = current_team().objects(own)
    for rank, other in enumerate(others, start=1):
        for name in own:
            if other[name] != first[name]:
                raise OptionError(
                    f"{name} must be the same on all ranks, but differs on rank {rank}"
                )


def _require_continuous(problem: Problem, options: Options) -> None:
    if problem.integers.size and not options.relax_integers:
        raise ProblemError(
            f"{label_of(problem, problem.shape[0] + problem.integers[0])} is an integer variable "
            f"({problem.integers.size} in all), and largeopt solves continuous problems only. "
            "To solve the relaxation, pass relax_integers=True (--relax-integers)"
        )


def _with_fitting_warm_start(problem: Problem, options: Options) -> Options:
    earlier = options.warm_start
    if earlier is None:
        return options
    if (fitted := as_start_for(earlier, problem.shape)) is None:
        raise OptionError(
            f"warm_start has {earlier.x.size} variables and {earlier.y.size} rows, "
            f"but the problem has {problem.shape[1]} and {problem.shape[0]}"
        )
    return replace(options, warm_start=fitted)
