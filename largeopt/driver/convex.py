"""Solving an LP or convex QP, and finding out why if it has no solution.

The method is run in these ways, until one gives an outcome:

1. from the warm start, if there is one;
2. on the presolved problem;
3. on the same problem with a far shorter unit of length, since bounds that only stand for "large"
   may have set a unit in which the solution is lost;
4. on the whole problem;
5. with the origin moved to the best point so far, which frees digits for the remaining error.

If the method was chosen automatically, the simplex method helps it with an LP, as `simplex_turn`
describes.

After the first cold failure and after each move of the origin, two auxiliary problems are solved.
The elastic problem minimizes the violation, and its multipliers may prove infeasibility. The
recession problem seeks a direction that proves unboundedness.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from largeopt.core.problem import Problem
from largeopt.core.result import Point, Status
from largeopt.driver.certificates import Certificate, infeasibility_proof, unboundedness_proof
from largeopt.driver.outcome import Outcome
from largeopt.driver.preparation import prepared
from largeopt.driver.run import Run, Start
from largeopt.driver.simplex_turn import (
    Endgame,
    budget,
    is_large,
    may_cross_over,
    may_use_simplex,
    start_at_basis,
)
from largeopt.driver.tuning import TUNING
from largeopt.driver.verification import Measurement
from largeopt.linalg.vectors import norm_max
from largeopt.methods.base import NEARLY_SOLVED, Iterate, Method, Stop, algorithm_of
from largeopt.methods.predictor_corrector import PredictorCorrector
from largeopt.methods.simplex import Simplex
from largeopt.runtime.jit import ROUNDING, Floats
from largeopt.transforms.auxiliary import ElasticProblem, RecessionProblem
from largeopt.transforms.base import Chain
from largeopt.transforms.presolve import presolve
from largeopt.transforms.scaling import minimization

# This method solves the auxiliary problems, whichever method has failed.
AUXILIARY_METHOD = PredictorCorrector()
# A ray is stretched to this length and then undone like a point. The constants that the transforms
# add vanish beside it, so rays need no undo of their own.
RAY_LENGTH = 1e50


def solve_convex(run: Run, method: Method, *, is_automatic: bool) -> Outcome:
    """Solve the run's problem, which is an LP or a convex QP.

    If the method was chosen automatically, the simplex method may help it with an LP.
    """
    whole = Chain(run.problem, minimization)
    uses_simplex = is_automatic and may_use_simplex(run)
    remaining = _formulations_from_checkpoint(run, method, whole)
    if not remaining and (outcome := _solve_from_basis(run, method, whole, uses_simplex)):
        return outcome
    if run.start.warm is not None and (outcome := _solve_from_warm_start(run, method, whole)):
        return outcome

    formulations = remaining or _formulations(run, method, whole)
    attempts = [(formulation, 1.0) for formulation in formulations]
    if method.scaling:
        attempts.insert(1, (formulations[0], TUNING.convex.short_length_share))
    for index, (formulation, length_share) in enumerate(attempts):
        if length_share != 1.0:
            run.log.say("trying again in smaller units")
        chain = prepared(run, formulation, method, None, length_share)
        is_first_turn = uses_simplex and index == 0
        if is_first_turn and (outcome := _solve_if_pivots_are_cheap(run, chain)):
            return outcome
        endgame = Endgame(run, chain) if is_automatic and may_cross_over(run) else None
        ended = _optimize(run, method, chain, endgame=endgame)
        if isinstance(ended, Outcome):
            return ended
        stop = ended
        if endgame and (outcome := endgame.outcome_after_stall()):
            return outcome
        if index == 0 and (outcome := _diagnose(run, None)):
            return outcome

    for _ in range(TUNING.convex.max_origin_moves if method.scaling else 0):
        origin = run.verifier.best().point
        run.log.say("moving the origin to the best point")
        ended = _optimize(run, method, prepared(run, whole, method, origin))
        if isinstance(ended, Outcome):
            return ended
        stop = ended
        if outcome := _diagnose(run, origin):
            return outcome
    return run.verifier.failure(stop.status, str(stop))


def _formulations(run: Run, method: Method, whole: Chain) -> list[Chain]:
    """The presolved problem, if presolve finds anything, and then the whole one."""
    if not method.presolve or run.has_blocks:
        return [whole]
    with run.clock("prepare"):
        reduced = whole.then(lambda problem: presolve(problem, run.clock))
    return [whole] if reduced.problem is whole.problem else [reduced, whole]


def _formulations_from_checkpoint(run: Run, method: Method, whole: Chain) -> list[Chain]:
    """The formulation in which the checkpoint was saved, and those after it.

    If its state fits none, the list is empty and its point becomes the warm start.
    """
    checkpoint = run.start.checkpoint
    if checkpoint is None:
        return []
    formulations = _formulations(run, method, whole)
    for index, formulation in enumerate(formulations):
        if run.can_resume(method, prepared(run, formulation, method)):
            return formulations[index:]
    run.start = Start(warm=checkpoint.point)
    return []


def _solve_from_basis(run: Run, method: Method, whole: Chain, uses_simplex: bool) -> Outcome | None:
    """Go on from the warm start's basis, if it has one and the simplex method may be used."""
    if not (uses_simplex or isinstance(method, Simplex)) or not (start := start_at_basis(run)):
        return None
    chain = prepared(run, whole, Simplex())
    max_effort = budget(chain.problem, TUNING.simplex.warm_turn_passes) if uses_simplex else np.inf
    other_start, run.start = run.start, start
    ended = _optimize(run, Simplex(), chain, max_effort)
    run.start = other_start if uses_simplex else Start()
    return ended if isinstance(ended, Outcome) else None


def _solve_if_pivots_are_cheap(run: Run, chain: Chain) -> Outcome | None:
    """Give the simplex method a short turn on a large problem. If it fails, it does not count."""
    if not is_large(chain.problem):
        return None
    entries, iterations = len(run.history.entries), run.history.iterations
    try:
        return _iterate(
            run, Simplex(), chain, budget(chain.problem, TUNING.simplex.first_turn_passes)
        )
    except Stop as stop:
        run.log.say(f"\n{stop}")
        run.history.truncate(entries, iterations)
        return None


def _solve_from_warm_start(run: Run, method: Method, whole: Chain) -> Outcome | None:
    """Try the whole problem, since presolve cannot map a point. On failure, drop the warm start."""
    chain = prepared(run, whole, method)
    if outcome := run.try_active_set(method, chain, convex=isinstance(method, PredictorCorrector)):
        return outcome
    ended = _optimize(run, method, chain)
    if isinstance(ended, Outcome):
        return ended
    run.log.say("the warm start leads nowhere")
    run.start.warm = None
    return None


def _optimize(
    run: Run,
    method: Method,
    chain: Chain,
    max_effort: float = np.inf,
    endgame: Endgame | None = None,
) -> Outcome | Stop:
    """Run the method to an outcome, or return the reason why it gave up."""
    try:
        return _iterate(run, method, chain, max_effort, endgame)
    except Stop as stop:
        if outcome := run.verifier.outcome_if_optimal(run.verifier.best()):
            return outcome
        run.log.say(f"\n{stop}")
        return stop


def _iterate(
    run: Run, method: Method, chain: Chain, max_effort: float, endgame: Endgame | None = None
) -> Outcome:
    """Iterate until a point is optimal or a ray is a certificate, or the method raises `Stop`."""
    feasibility_checked = False
    needs_diagnosis = not algorithm_of(method).finds_certificates
    for iterate in run.iterates(method, chain, max_effort=max_effort):
        # Far along a flat direction, rows that contradict each other could pass as rounding.
        if not feasibility_checked and _converges_far_away(iterate, run.options.tol):
            feasibility_checked = True
            found = _minimize_violation(run, None)
            if isinstance(found, Outcome):
                return found
        if outcome := run.outcome_if_solved(iterate, chain):
            return outcome
        if endgame and (outcome := endgame.outcome_if_slow(iterate)):
            return outcome
        if iterate.suspects_infeasible and (outcome := _outcome_if_infeasible(run, chain, iterate)):
            return outcome
        if outcome := _outcome_if_unbounded(run, chain, iterate):
            return outcome
        is_overdue = run.history.iterations == TUNING.convex.iterations_before_diagnosis
        if is_overdue and needs_diagnosis and (outcome := _diagnose(run, None)):
            return outcome
    raise AssertionError("a method ends only by raising Stop")


def _converges_far_away(iterate: Iterate, tol: float) -> bool:
    nearly_solved = iterate.error <= max(NEARLY_SOLVED, tol)
    return nearly_solved and norm_max(iterate.point().x) > TUNING.convex.large_iterate


def _stretched(ray: Floats, norm: float | None = None) -> Floats:
    """Scale a ray so that `norm`, by default its own, becomes `RAY_LENGTH`."""
    return ray * (RAY_LENGTH / (norm or norm_max(ray) or 1.0))


def _outcome_if_infeasible(run: Run, chain: Chain, iterate: Iterate) -> Outcome | None:
    """Check the iterate's multipliers as a certificate of infeasibility."""
    x, y, z = iterate.point()
    norm = norm_max(y)
    ray = chain.undo(Point(x, _stretched(y, norm), _stretched(z, norm)))
    sense = np.sign(chain.objective_scale)
    if proof := infeasibility_proof(run.problem, sense * ray.y, ray.x):
        return Outcome(Status.INFEASIBLE, proof.message, certificate=proof.ray)
    return None


def _outcome_if_unbounded(run: Run, chain: Chain, iterate: Iterate) -> Outcome | None:
    """Check the iterate's ray, if it has one. A valid ray still needs a feasible point."""
    if iterate.primal_ray is None:
        return None
    _, y, z = iterate.point()
    ray = chain.undo(Point(_stretched(iterate.primal_ray), y, z)).x
    proof = unboundedness_proof(run.problem, ray)
    if proof is None:
        return None
    found = _minimize_violation(run, None) or _minimize_violation(run, run.verifier.best().point)
    if found is None:
        reason = "there is an improving ray, but no feasible point was found"
        return run.verifier.failure(Status.NUMERICAL_ERROR, reason)
    if isinstance(found, Outcome):
        return found
    return Outcome(Status.UNBOUNDED, proof.message, found, proof.ray)


def _minimize_violation(run: Run, near: Point | None) -> Measurement | Outcome | None:
    """Solve the elastic problem, for a feasible point or for the outcome `infeasible`.

    The result is None if it gives neither.
    """
    chain = prepared(run, Chain(run.problem, partial(ElasticProblem, near=near)), AUXILIARY_METHOD)
    tol = run.options.tol
    feasible = None
    with suppress(Stop):
        for iterate in run.iterates(AUXILIARY_METHOD, chain, auxiliary_phase="feasibility"):
            measured = run.verifier.measure(chain.undo(iterate.point()))
            if measured.residuals.primal <= tol:
                feasible = measured
            dual_feasible = iterate.dual <= NEARLY_SOLVED
            if dual_feasible and (outcome := _outcome_if_infeasible(run, chain, iterate)):
                return outcome
            # Violations that each pass as rounding may still add up to a contradiction.
            if feasible and (feasible.violation <= tol or iterate.error <= NEARLY_SOLVED):
                break
    return feasible


def _diagnose(run: Run, near: Point | None) -> Outcome | None:
    """Try to prove the problem infeasible, or else feasible and unbounded."""
    found = _minimize_violation(run, near)
    if not isinstance(found, Measurement):
        return found
    if proof := improving_ray(run, run.problem):
        return Outcome(Status.UNBOUNDED, proof.message, found, proof.ray)
    return None


def improving_ray(run: Run, problem: Problem) -> Certificate | None:
    """Solve the recession problem, for a proof that an LP or convex QP is unbounded if feasible."""
    chain = prepared(run, Chain(problem, RecessionProblem), AUXILIARY_METHOD)
    with suppress(Stop):
        for iterate in run.iterates(AUXILIARY_METHOD, chain, auxiliary_phase="ray search"):
            if iterate.error > NEARLY_SOLVED:
                continue
            if proof := unboundedness_proof(problem, chain.undo(iterate.point()).x):
                return proof
            if iterate.error <= ROUNDING and iterate.objective > -ROUNDING:
                break  # The optimal value is zero, so no direction improves the objective.
    return None
