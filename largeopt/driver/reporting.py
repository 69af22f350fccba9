"""Turning the outcome of a solve into the user's `Result`."""

from dataclasses import replace
from functools import partial

import numpy as np

from largeopt.core.result import Result, Status, as_warm_start, with_parameters
from largeopt.driver.advice import REMEDIES, advice
from largeopt.driver.outcome import Outcome
from largeopt.driver.run import Run
from largeopt.driver.sensitivity import sensitivity
from largeopt.runtime.clock import WorkerLost


def result_of(run: Run, outcome: Outcome) -> Result:
    """The result at the outcome's own point, or at the best point if it has none."""
    try:
        return run.share.for_user(_own_result(run, outcome))
    except WorkerLost as loss:
        return _result_after(run, loss)


def _result_after(run: Run, loss: WorkerLost) -> Result:
    """The latest point that the root has gathered. Nothing can be evaluated there any more."""
    entries, (variable_names, row_names) = run.history.entries, run.share.names
    return replace(
        as_warm_start(run.share.latest),
        message=f"stopped by {loss}",
        objective=entries[-1].objective if entries else np.nan,
        iterations=run.history.iterations,
        timings=run.clock.timings(),
        history=entries,
        method=run.method_name,
        backend=_backend_name(run),
        variable_names=variable_names,
        row_names=row_names,
        advice=(REMEDIES[Status.INTERRUPTED],),
    )


def _own_result(run: Run, outcome: Outcome) -> Result:
    measured = outcome.measured or run.verifier.best()
    result = Result(
        status=outcome.status,
        message=outcome.message,
        objective=measured.objective,
        x=measured.point.x,
        y=measured.point.y,
        z=measured.point.z,
        iterations=run.history.iterations,
        residuals=measured.residuals,
        timings=run.clock.timings(),
        history=run.history.entries,
        method=run.method_name,
        backend=_backend_name(run),
        certificate=outcome.certificate,
        basis=outcome.basis,
        crossover_iterations=run.history.crossover_iterations,
        violation=measured.violation,
        variable_names=run.problem.variable_names,
        row_names=run.problem.row_names,
        advice=(*run.remarks, *advice(run.problem, outcome.status, measured, run.options.tol)),
    )
    return _with_model_parameters(result, run)


def _backend_name(run: Run) -> str:
    """The backend that was used, or the one that was asked for if nothing was factorized."""
    resources = run.resources
    if resources.used:
        return resources.used[0]
    return resources.backend.name if resources.backend else "none"


def _with_model_parameters(result: Result, run: Run) -> Result:
    """Add what lets a model's result evaluate expressions and sensitivities."""
    problem, resources = run.problem, run.resources
    if problem.parametric is None:
        return result
    values = problem.parametric.held[problem.shape[1] :]
    solver = partial(sensitivity, problem, resources.backend, resources.threads)
    return with_parameters(result, values, solver)
