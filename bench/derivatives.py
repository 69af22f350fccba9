"""Compare values and first and second derivatives with CasADi's, near each problem's start."""

import click
import numpy as np
import scipy.sparse as sp

import largeopt as lo
from bench import oracle
from bench.sets import Case, cases

AGREEMENT = 1e-8
DIRECTIONS = 2  # CasADi needs minutes for a dense Hessian, so products with it are compared


def _difference(ours: np.ndarray, theirs: np.ndarray) -> float:
    ours, theirs = np.ravel(ours), np.ravel(theirs)
    finite = np.isfinite(theirs)
    return abs(ours - theirs)[finite].max(initial=0) / abs(theirs[finite]).max(initial=1)


def _times_bordered(hessian: sp.sparray, directions: np.ndarray) -> np.ndarray:
    n = len(directions)
    product = hessian[:n, :n] @ directions
    if hessian.shape[0] > n:
        corner = sp.linalg.splu(sp.csc_array(hessian[n:, n:]))
        product -= hessian[:n, n:] @ corner.solve(hessian[n:, :n] @ directions)
    return product


def differences(case: Case) -> list[float]:
    import casadi

    data, functions = oracle.load(case), lo.read(case.path).functions
    random = np.random.default_rng(0)
    low = np.fmax(data.lower, data.x0.clip(data.lower, data.upper) - 0.1)
    high = np.fmin(data.upper, low + 0.2)
    x = low + (high - low) * random.uniform(0.3, 0.7, low.size)
    f, gradient, rows, J = data.evaluate(x)
    weights, directions = random.normal(size=rows.size), random.normal(size=(x.size, DIRECTIONS))

    symbols = casadi.SX.sym("x", x.size)
    minimized, constraints = data.functions(symbols)
    lagrangian = (-0.7 if data.maximize else 0.7) * minimized + casadi.dot(weights, constraints)
    products = casadi.jtimes(casadi.gradient(lagrangian, symbols), symbols, casadi.DM(directions))
    theirs = casadi.Function("products", [symbols], [products])(x).full()

    our_f, our_rows = functions.values(x)
    our_gradient, our_J = functions.derivatives(x)
    hessian = functions.hessian(x, weights, 0.7).mirrored().to_scipy()
    if getattr(functions, "A", None) is not None:  # a linear row's constant has moved to its bounds
        rows = rows - data.evaluate(np.zeros(x.size))[2]
    return [
        _difference(np.r_[our_f, our_rows], np.r_[f, rows]),
        _difference(our_gradient, gradient),
        _difference(our_J.to_scipy() @ directions, J @ directions),
        _difference(_times_bordered(hessian, directions), theirs),
    ]


@click.command(help=__doc__)
@click.argument("set_name", metavar="SET", default="cute")
def main(set_name: str) -> None:
    largest = []
    for case in cases(set_name):
        found = differences(case)
        largest.append(np.max(found))
        if not largest[-1] <= AGREEMENT:
            click.echo(f"{case.name}: values, gradient, Jacobian, Hessian differ by {found}")
    agreeing = np.count_nonzero(np.array(largest) <= AGREEMENT)
    click.echo(
        f"{agreeing} of {len(largest)} agree to {AGREEMENT:g}; at worst {np.max(largest):.1e}"
    )
    raise SystemExit(int(agreeing < len(largest)))


if __name__ == "__main__":
    main()
