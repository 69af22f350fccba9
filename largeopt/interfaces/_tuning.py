"""The limits that apply when another solver's call is translated."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InterfaceTuning:
    """The tuning constants of the interfaces."""

    # Other solvers accept a tolerance of 0, or of 1 and more, which `solve` refuses. Such a
    # tolerance is clipped to this range, so that a script written for them still runs.
    min_tol: float = 1e-16
    max_tol: float = 0.5

    # An unknown option is taken for a misspelling if it is this similar to a known one, as difflib
    # measures it. One wrong letter in five passes, and all but a few of Ipopt's options do not.
    misspelling_similarity: float = 0.8

    # A Hessian's upper triangle is checked along one direction, by differences of gradients with
    # this relative step. It is refused if its relative error there is above the tolerance.
    hessian_check_step: float = 1e-5
    hessian_check_tol: float = 1e-2

    # A Hessian given by its products is formed as a dense matrix, with one product for each
    # variable. With more variables than this, a quasi-Newton approximation is used instead.
    max_operator_variables: int = 1000


TUNING = InterfaceTuning()
