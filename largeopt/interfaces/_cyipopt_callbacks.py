"""The callbacks of a problem object that was written for cyipopt."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from largeopt.core import arrays
from largeopt.core.problem import Problem, initial_x
from largeopt.core.result import Iteration
from largeopt.interfaces._iterates import iterate_of
from largeopt.interfaces._tuning import TUNING
from largeopt.linalg.vectors import norm_max
from largeopt.runtime.errors import ProblemError
from largeopt.runtime.jit import Floats

# Ipopt ends with these codes for a bad structure of each matrix, and for bad values of either.
BAD_STRUCTURE_CODES = {"jacobian": -100, "hessian": -12}
BAD_VALUES_CODE = -13


class BadDerivative(ProblemError):
    """A fault that cyipopt reports as a `status`, and not as an exception."""

    def __init__(self, message: str, status: int = BAD_VALUES_CODE) -> None:
        super().__init__(message)
        self.status = status


class CyipoptCallbacks:
    """The user's callbacks, adapted to the conventions of `NonlinearProgram`."""

    def __init__(self, owner: object, n: int, m: int) -> None:
        self._owner = owner
        self.shape = (m, n)
        self._has_upper_hessian = False
        # This is the iteration that `intermediate` is being called for.
        self.current: Iteration | None = None
        required = ["objective", "gradient"]
        if m > 0:
            required += ["constraints", "jacobian"]
        for name in required:
            if not callable(getattr(owner, name, None)):
                raise ProblemError(f"the problem object lacks the method {name}")

    def as_keywords(self) -> dict[str, Any]:
        """Return the functions as keywords of `NonlinearProgram`."""
        m, n = self.shape
        keywords = {
            "objective": self._guarded("objective", 1),
            "gradient": self._guarded("gradient", n),
        }
        if m:
            keywords["constraints"] = self._guarded("constraints", m)
            keywords["jacobian"] = self._sparse("jacobian", (m, n), lambda: np.indices((m, n)))
        if getattr(self._owner, "hessian", None):
            keywords["hessian"] = self._sparse("hessian", (n, n), lambda: np.tril_indices(n))
        return keywords

    def _guarded(self, name: str, size: int) -> Callable[..., Any]:
        """Wrap a callback so that an evaluation error becomes `size` NaNs, which reject a step."""

        def call(*arguments: object) -> Any:
            try:
                return getattr(self._owner, name)(*arguments)
            except Exception as error:
                # The name is compared because the user may raise cyipopt's own class.
                if type(error).__name__ != "CyIpoptEvaluationError":
                    raise
                return np.full(size, np.nan)

        return call

    def _sparse(
        self, name: str, shape: tuple[int, int], dense_structure: Callable[[], Any]
    ) -> Callable[..., Any]:
        """Wrap a callback that returns a matrix's entries so that it returns the matrix."""
        structure = getattr(self._owner, f"{name}structure", None) or dense_structure
        rows, columns = (np.ravel(indices).astype(int) for indices in structure())
        rows_fit = ((rows >= 0) & (rows < shape[0])).all()
        columns_fit = ((columns >= 0) & (columns < shape[1])).all()
        if rows.size != columns.size or not (rows_fit and columns_fit):
            cause = f"{name}structure must give rows and columns within {shape}"
            raise BadDerivative(cause, BAD_STRUCTURE_CODES[name])
        if name == "hessian":  # An entry of either triangle goes to the lower one.
            self._has_upper_hessian = bool((rows < columns).any())
            rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        call = self._guarded(name, rows.size)

        def matrix(*arguments: object) -> Any:
            values = arrays.real_array(f"the result of {name}", call(*arguments)).ravel()
            if values.size != rows.size:
                raise BadDerivative(
                    f"{name} returned {values.size} entries, but its structure has {rows.size}"
                )
            return sp.coo_array((values, (rows, columns)), shape)

        return matrix

    def check_upper_hessian(self, problem: Problem) -> None:
        """Ipopt refuses entries above the diagonal. Here they are taken, if their values are right.

        They are easily put in the order of the other triangle, so one product is checked.
        """
        if not self._has_upper_hessian:
            return
        functions, x = problem.functions, initial_x(problem)
        random = np.random.default_rng(0)
        weights = random.uniform(0.5, 1.0, self.shape[0])
        step = TUNING.hessian_check_step * (1 + abs(x)) * random.uniform(0.5, 1.0, x.size)
        step = np.where(x + step <= problem.upper, step, -step)
        step[x + step < problem.lower] = 0.0

        def gradient(at: Floats) -> Floats:
            of_objective, jacobian = functions.derivatives(at)
            return of_objective + jacobian.transpose_times(weights)

        with np.errstate(all="ignore"):
            change = gradient(x + step) - gradient(x)
            predicted = functions.hessian(x + step / 2, weights, 1.0).symmetric_times(step)
            if norm_max(predicted - change) > TUNING.hessian_check_tol * norm_max(change):
                cause = "hessianstructure gives the upper triangle, and hessian does not fit that"
                raise BadDerivative(cause, BAD_STRUCTURE_CODES["hessian"])

    def iteration_callback(self) -> Callable[[Iteration], bool] | None:
        """Turn the user's `intermediate`, where False stops, into a callback, where True does."""
        if not (intermediate := getattr(self._owner, "intermediate", None)):
            return None
        previous: Floats | None = None

        def callback(entry: Iteration) -> bool:
            nonlocal previous
            current = iterate_of(entry)
            step_norm = np.abs(current - (current if previous is None else previous)).max()
            previous, self.current = current, entry
            # The comments give cyipopt's names of the arguments.
            proceed = intermediate(
                int(entry.phase == "restoration"),  # alg_mod
                entry.iteration,  # iter_count
                entry.objective,  # obj_value
                entry.primal,  # inf_pr
                entry.dual,  # inf_du
                entry.complementarity,  # mu
                step_norm,  # d_norm
                entry.regularization,  # regularization_size
                entry.step,  # alpha_du
                entry.step,  # alpha_pr
                0,  # ls_trials
            )
            return proceed is not None and not proceed

        return callback
