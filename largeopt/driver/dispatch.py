"""A solve from its checked problem to its result: choose the method, and run it."""

import numpy as np

from largeopt.blocks.share import Share
from largeopt.core.functions import Quadratic
from largeopt.core.options import Options
from largeopt.core.problem import Problem, label_of
from largeopt.core.result import Result, Status
from largeopt.driver.convex import solve_convex
from largeopt.driver.log import describe_size, new_log
from largeopt.driver.messages import foremost
from largeopt.driver.nonlinear import ALTERNATIVES, solve_nonlinear
from largeopt.driver.outcome import CutShort, Outcome
from largeopt.driver.reporting import result_of
from largeopt.driver.run import Run
from largeopt.driver.vertices import with_basis_if_wanted
from largeopt.kkt.convexity import is_semidefinite
from largeopt.kkt.factorizer import Resources
from largeopt.linalg.vectors import any_of, total
from largeopt.methods import InteriorPoint, PredictorCorrector
from largeopt.methods.base import Method, algorithm_of
from largeopt.runtime.clock import Interrupted, OutOfTime
from largeopt.runtime.errors import OptionError
from largeopt.runtime.jit import ROUNDING
from largeopt.runtime.signals import STOP_SIGNALS, stopping_on_signals
from largeopt.runtime.team import current_team
from largeopt.runtime.threads import limited_threads
from largeopt.transforms.fixing import has_no_interior


def solve_problem(
    problem: Problem, share: Share, requested: Method | None, options: Options, resources: Resources
) -> Result:
    """Solve with the requested method, or with one that suits the problem if that is None."""
    team = current_team()
    log = new_log(options.verbose and not team.rank)
    size = describe_size(problem, (share.rows, share.variables))
    log.say(f"{'maximize' if problem.maximize else 'minimize'}: {size}")
    resources.say = log.say
    run = Run(problem, share, options, resources, log)
    # On a team, Ctrl-C must wait for a check of the clock, at which all ranks stop together.
    names = STOP_SIGNALS if run.checkpointer else ("SIGINT",) if team.size > 1 else ()
    signals = stopping_on_signals(run.clock, names)
    with limited_threads(resources.threads), np.errstate(all="ignore"), signals:
        outcome = _solve_within_limits(run, requested)
        if run.checkpointer:
            run.checkpointer.save()
        result = result_of(run, outcome)
    log.finish(result)
    return result


def _solve_within_limits(run: Run, requested: Method | None) -> Outcome:
    """Solve, and turn whatever cuts the solve short into an outcome too."""
    try:
        return _solve(run, requested)
    except CutShort as cause:
        return Outcome(cause.status, str(cause))
    except OutOfTime:
        run.verifier.keep_one_candidate()
        limits = current_team().objects(run.options.time_limit)
        least = min(limit for limit in limits if limit is not None)
        return Outcome(Status.TIME_LIMIT, f"stopped after {least:g} seconds")
    except (Interrupted, KeyboardInterrupt) as cause:
        run.verifier.keep_one_candidate()
        return Outcome(Status.INTERRUPTED, f"stopped by {str(cause) or 'the keyboard'}")


def _solve(run: Run, requested: Method | None) -> Outcome:
    why_not_convex_qp = _why_not_convex(run)
    alternatives: tuple[Method, ...] = ()
    if requested:
        if refusal := algorithm_of(requested).refusal(requested, run.problem, why_not_convex_qp):
            raise OptionError(f"{requested.name} {refusal}")
        method = requested
    elif why_not_convex_qp:
        method, alternatives = InteriorPoint(), ALTERNATIVES
    else:
        method = PredictorCorrector()
    run.method_name, run.is_convex = method.name, not why_not_convex_qp

    if outcome := _outcome_if_bounds_cross(run):
        return outcome
    run.load_checkpoint(method, *alternatives)
    if why_not_convex_qp:
        outcome = solve_nonlinear(run, method, is_automatic=requested is None)
    else:
        outcome = solve_convex(run, method, is_automatic=requested is None)
    return with_basis_if_wanted(run, requested, outcome)


def _why_not_convex(run: Run) -> str:
    """Say why the problem is not an LP or a convex QP, or return "" if it is one."""
    problem, functions = run.problem, run.problem.functions
    if not isinstance(functions, Quadratic):
        return "this problem is nonlinear"
    if not functions.Q.pattern.has_entries:
        return ""
    with run.clock("prepare"):
        unfixed = ~has_no_interior(problem)
        sense = -1.0 if problem.maximize else 1.0
        # The Hessian is constant, so any vectors of the right lengths serve as x and y.
        Q = functions.hessian(problem.lower, problem.row_lower, sense)
        if is_semidefinite(Q.restricted(unfixed, unfixed), run.resources):
            return ""
    wanted = "concave, as a maximum needs" if problem.maximize else "convex"
    return f"Q is not {wanted}"


def _outcome_if_bounds_cross(run: Run) -> Outcome | None:
    """Report a row or variable that no value fits. Bounds that cross by rounding count as equal."""
    problem = run.problem
    lower = np.concatenate([problem.row_lower, problem.lower])
    upper = np.concatenate([problem.row_upper, problem.upper])
    is_impossible = (lower == np.inf) | (upper == -np.inf)
    overlap = lower - upper
    beyond_rounding = overlap > ROUNDING * np.abs(lower)
    if any_of(beyond_rounding) and not any_of(is_impossible):
        # A bound may itself be a rounding error, as in [0.1 + 0.2 - 0.3, 0]. Only the scale of the
        # data around it can show that.
        scales = run.verifier.reference.scales_from_consistent_rows()
        beyond_rounding &= overlap > ROUNDING * scales
    is_crossed = beyond_rounding | is_impossible
    if not (count := int(total(is_crossed))):
        return None

    def described(index: int) -> str:
        return (
            f"no value of {label_of(problem, index)} lies between its lower bound {lower[index]} "
            f"and its upper bound {upper[index]}"
        )

    others = f" (and {count - 1} more)" if count > 1 else ""
    return Outcome(Status.INFEASIBLE, foremost(1.0 * is_crossed, described) + others)
