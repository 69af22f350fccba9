"""The optimization methods, each as a frozen object that holds its settings.

`largeopt.solve` takes a method by name, as in ``method="sqp"``, and then uses its default
settings. To change them, pass one of these objects instead. An object holds no state of a solve,
so it can be used again.

| class | name | problems | algorithm |
|---|---|---|---|
| `PredictorCorrector` | predictor-corrector | LP, convex QP | Mehrotra's interior point method |
| `Simplex` | simplex | LP | the dual simplex method |
| `InteriorPoint` | interior-point | any | barrier method with a filter line search |
| `AugmentedLagrangian` | augmented-lagrangian | any | method of multipliers |
| `Penalty` | penalty | any | quadratic penalty method |
| `Barrier` | barrier | any | sequential barrier minimization |
| `SQP` | sqp | any | sequential quadratic programming |
| `ExactPenalty` | exact-penalty | any | Newton's method with a smooth exact penalty |
| `MultiplierFunction` | multiplier-function | any | multipliers as a function of x |
| `Lagrangian` | lagrangian | any | local iteration on the KKT conditions |
| `PathFollowing` | path-following | LP | the textbook interior point methods |

The default, ``method="auto"``, chooses `PredictorCorrector` for an LP or a convex QP, and
`InteriorPoint` for any other problem. If that stalls or ends locally infeasible,
`AugmentedLagrangian` takes over. On a large LP, `Simplex` first gets a short turn. A method
that you name is never replaced by another.

Examples
--------
>>> import largeopt as lo
>>> problem = lo.LinearProgram([1, 2], [[1, 1]], row_lower=1)
>>> result = lo.solve(problem, method=lo.methods.PredictorCorrector(presolve=False))
>>> print(result.status, result.method)
optimal predictor-corrector
"""

from largeopt.methods.augmented_lagrangian import AugmentedLagrangian, Barrier, Penalty
from largeopt.methods.interior_point import InteriorPoint
from largeopt.methods.lagrange_newton.exact_penalty import ExactPenalty
from largeopt.methods.lagrange_newton.lagrangian import Lagrangian
from largeopt.methods.lagrange_newton.multiplier_function import MultiplierFunction
from largeopt.methods.path_following import PathFollowing
from largeopt.methods.predictor_corrector import PredictorCorrector
from largeopt.methods.simplex import Simplex
from largeopt.methods.sqp import SQP

__all__ = [
    "SQP",
    "AugmentedLagrangian",
    "Barrier",
    "ExactPenalty",
    "InteriorPoint",
    "Lagrangian",
    "MultiplierFunction",
    "PathFollowing",
    "Penalty",
    "PredictorCorrector",
    "Simplex",
]
