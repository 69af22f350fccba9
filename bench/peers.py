"""The peers. Each function does the untimed set-up and returns the call that is timed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from bench.check import Answer
from bench.oracle import NonlinearData, QuadraticData

Run = Callable[[], Answer]


def loaded_highs(data: QuadraticData, **options: object) -> Any:
    """A silent `highspy.Highs` with these options, which holds the problem."""
    import highspy

    solver = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refuses {name}={value}")
    model = highspy.HighsModel()
    lp, matrix = model.lp_, model.lp_.a_matrix_
    lp.num_row_, lp.num_col_ = data.A.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = data.c, data.lower, data.upper
    lp.row_lower_, lp.row_upper_, lp.offset_ = data.row_lower, data.row_upper, data.offset
    lp.sense_ = highspy.ObjSense.kMaximize if data.maximize else highspy.ObjSense.kMinimize
    matrix.start_, matrix.index_, matrix.value_ = data.A.indptr, data.A.indices, data.A.data
    if data.Q.nnz:
        half, hessian = sp.csc_array(sp.tril(data.Q)), model.hessian_
        hessian.dim_ = half.shape[0]
        hessian.start_, hessian.index_, hessian.value_ = half.indptr, half.indices, half.data
    solver.passModel(model)
    return solver


def highs(algorithm: str, data: QuadraticData, limit: float) -> Run:
    solver = loaded_highs(data, solver=algorithm, run_crossover="off", time_limit=float(limit))

    def run() -> Answer:
        solver.run()
        point, info = solver.getSolution(), solver.getInfo()
        status = solver.modelStatusToString(solver.getModelStatus()).lower()
        iterations = max(info.ipm_iteration_count, info.simplex_iteration_count)
        x, y, z = (np.array(v) for v in (point.col_value, point.row_dual, point.col_dual))
        return Answer(status, 0, iterations, x, y, z)

    return run


def piqp(data: QuadraticData, limit: float) -> Run:
    import piqp

    sense = -1 if data.maximize else 1
    equal = data.row_lower == data.row_upper
    rows = sp.csr_matrix(data.A)
    equalities = (rows[equal].tocsc(), data.row_lower[equal])
    ranges = (rows[~equal].tocsc(), data.row_lower[~equal], data.row_upper[~equal])
    objective = (sp.csc_matrix(sense * data.Q), sense * data.c)
    statuses = {
        piqp.PIQP_SOLVED: "optimal",
        piqp.PIQP_PRIMAL_INFEASIBLE: "infeasible",
        piqp.PIQP_DUAL_INFEASIBLE: "unbounded",
    }

    def run() -> Answer:
        solver = piqp.SparseSolver()
        solver.setup(*objective, *equalities, *ranges, data.lower, data.upper)
        status = solver.solve()
        point, y = solver.result, np.zeros(equal.size)
        y[equal], y[~equal] = -point.y, point.z_l - point.z_u
        duals = (sense * y, sense * (point.z_bl - point.z_bu))
        return Answer(statuses.get(status, status.name), 0, point.info.iter, point.x, *duals)

    return run


def clarabel(data: QuadraticData, limit: float) -> Run:
    import clarabel

    sense = -1 if data.maximize else 1
    m, n = data.A.shape
    lower, upper = np.r_[data.row_lower, data.lower], np.r_[data.row_upper, data.upper]
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    identity = sp.eye_array(m + n, format="csr")
    pick = sp.vstack([identity[equal], identity[above], -identity[below]])
    A = sp.csc_matrix(pick @ sp.vstack([data.A, sp.eye_array(n)]))
    b = np.r_[upper[equal], upper[above], -lower[below]]
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(b.size - equal.sum())]
    P = sp.csc_matrix(sp.triu(sense * data.Q))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, limit
    statuses = {"Solved": "optimal", "PrimalInfeasible": "infeasible"}
    statuses["DualInfeasible"] = "unbounded"

    def run() -> Answer:
        point = clarabel.DefaultSolver(P, sense * data.c, A, b, cones, settings).solve()
        dual, status = -sense * (pick.T @ np.array(point.z)), str(point.status)
        x = np.array(point.x)
        return Answer(statuses.get(status, status), 0, point.iterations, x, dual[:m], dual[m:])

    return run


def ipopt(data: NonlinearData, limit: float) -> Run:
    import casadi

    x = casadi.SX.sym("x", data.x0.size)
    f, rows = data.functions(x)
    options = {"print_level": 0, "sb": "yes", "max_wall_time": float(limit)}
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    problem = {"x": x, "f": f, "g": casadi.densify(rows)}
    solver = casadi.nlpsol("peer", "ipopt", problem, {"ipopt": options, **quiet})
    bounds = {"lbx": data.lower, "ubx": data.upper, "lbg": data.row_lower, "ubg": data.row_upper}
    statuses = {
        "Solve_Succeeded": "optimal",
        "Infeasible_Problem_Detected": "infeasible",
        "Diverging_Iterates": "unbounded",
    }

    def run() -> Answer:
        point, stats = solver(x0=data.x0, **bounds), solver.stats()
        x, y, z = (point[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
        sign, status = 1 if data.maximize else -1, stats["return_status"]
        return Answer(statuses.get(status, status), 0, stats["iter_count"], x, sign * y, sign * z)

    return run


PEERS: dict[str, Callable[[Any, float], Run]] = {
    "hipo": partial(highs, "hipo"),
    "piqp": piqp,
    "clarabel": clarabel,
    "ipx": partial(highs, "ipx"),
    "simplex": partial(highs, "simplex"),
    "ipopt": ipopt,
}


def takes(peer: str, data: object) -> bool:
    if not isinstance(data, QuadraticData):
        return peer == "ipopt"
    return peer != "ipopt" and not (data.Q.nnz and peer in ("ipx", "simplex"))
