"""The measurements as Markdown tables."""

from collections.abc import Iterable
from statistics import fmean, geometric_mean

from bench import table
from bench.report.measuring import CONVEX, LARGE, NONLINEAR, STANDARD, STANDARD_LIMIT

OURS = "largeopt"
BACKEND_PHASES = ("analyze", "factorize", "solve")


def rows_of(part: dict) -> dict[str, table.Row]:
    return {
        name.rpartition(".")[0]: {solver: table.Outcome(**o) for solver, o in row.items()}
        for name, row in part.items()
    }


def large_rows(parts: dict) -> dict[str, table.Row]:
    measured = [part for part in LARGE if part in parts]
    return {name: row for part in measured for name, row in rows_of(parts[part]).items()}


def _markdown(head: str, lines: Iterable[Iterable[object]]) -> str:
    body = ["| " + " | ".join(map(str, line)) + " |" for line in lines]
    return "\n".join([f"| {head} |", "|" + "---|" * (head.count("|") + 1), *body])


def _large(parts: dict, names: Iterable[str]) -> str:
    lines = []
    for name in names:
        rows = list(rows_of(parts[name]).values())
        speed_up = geometric_mean(table.speed_ups(OURS, rows, LARGE[name]))
        timings = [row[OURS].timings for row in rows if row[OURS].timings]
        totals = [own["total"] for own in timings]
        outside = [own["total"] - sum(own[phase] for phase in BACKEND_PHASES) for own in timings]
        shares = (sum(outside) / sum(totals), fmean(map(float.__truediv__, outside, totals)))
        cells = (f"**{speed_up:.2f}**", *(f"{share:.0%}" for share in shares))
        lines.append([f"`{name}`", *table.counts(OURS, rows), *cells])
    head = "set | solved | wrong | speed-up | outside the backend: of all time | mean share"
    return _markdown(head, lines)


def convex(parts: dict) -> str:
    return _large(parts, CONVEX)


def nonlinear(parts: dict) -> str:
    return _large(parts, NONLINEAR)


def losses(parts: dict) -> str:
    lines = []
    for name, row in large_rows(parts).items():
        if (best := table.fastest_claim(row)) and best < row[OURS].seconds:
            peer = next(solver for solver, own in row.items() if own.seconds == best)
            lines.append([name, f"{row[OURS].seconds:.2f}", f"`{peer}`", f"{best:.2f}"])
    return _markdown("problem | seconds | the faster peer | its seconds", lines)


def standard(parts: dict) -> str:
    lines = []
    for name in STANDARD:
        rows = list(rows_of(parts[name]).values())
        means = {solver: table.shifted_mean(solver, rows, STANDARD_LIMIT) for solver in rows[0]}
        for solver in sorted(means, key=means.get):
            shown = f"**{solver}**" if solver == OURS else f"`{solver}`"
            lines.append([f"`{name}`", shown, *table.counts(solver, rows), f"{means[solver]:.4f}"])
    return _markdown(f"set | solver | solved | wrong | mean of (seconds + {table.SHIFT})", lines)


def growth(parts: dict) -> str:
    lines = []
    for name, runs in parts["growth"].items():
        costs = [(run["seconds"] / run["iterations"], run["peak_mb"]) for run in runs]
        for run, (each, peak) in zip(runs, costs, strict=True):
            times = [f" ({a / b:.1f} times)" for a, b in zip((each, peak), costs[0], strict=True)]
            times = ["", ""] if run is runs[0] else times
            facts = (name, f"{run['variables']:,}", run["status"], f"{run['seconds']:.1f}")
            lines.append([*facts, f"{each:.3f}{times[0]}", f"{peak:,.0f}{times[1]}"])
    return _markdown("problem | variables | status | seconds | for an iteration | peak MB", lines)


def start_up(parts: dict) -> str:
    found = parts["start-up"]
    labels = {
        "import": '`python -c "import numba, scipy.sparse"`',
        "warm": "`largeopt solve` on afiro",
        "first LP": "the same, with nothing compiled yet",
        "first NLP": "likewise on the nonlinear hs071",
    }
    lines = [[labels[k], f"{v:.2f}", f"{v / found['import']:.1f}"] for k, v in found.items()]
    return _markdown("a whole process | seconds | times the import", lines)


TABLES = {f.__name__: f for f in (convex, nonlinear, losses, standard, growth, start_up)}
# The parts that each table is made from.
NEEDS = {"convex": CONVEX, "nonlinear": NONLINEAR, "losses": CONVEX, "standard": STANDARD}
NEEDS |= {"growth": ("growth",), "start_up": ("start-up",)}
