"""The table of outcomes, and the counts and means under it."""

from dataclasses import dataclass, field
from statistics import geometric_mean

from bench.peers import PEERS

SHIFT = 0.01  # seconds added before averaging, so that tiny problems do not dominate
MAX_SPEED_UP = 25.0  # on one problem, so that a single slow peer does not decide the mean
PROFILE_RANGE = 8.0  # A performance profile goes up to this multiple of the fastest time.


@dataclass(frozen=True)
class Outcome:
    status: str
    verdict: str
    reason: str
    seconds: float
    iterations: int
    note: str = ""
    timings: dict[str, float] = field(default_factory=dict)


Row = dict[str, Outcome]


def _columns(first: str, cells: list[str], solvers: list[str]) -> str:
    widths = [max(19, len(solver) + 2) for solver in solvers]
    return first.ljust(24) + "".join(map(str.rjust, cells, widths))


def header(solvers: list[str]) -> str:
    return _columns("seconds (iterations)", solvers, solvers)


def line(name: str, solvers: list[str], row: Row) -> str:
    cells, remarks = [], []
    for solver in solvers:
        outcome = row.get(solver)
        if outcome is None:
            cells.append("")
            continue
        mark = {"solved": " ", "unsolved": "-", "wrong": "!"}[outcome.verdict]
        cells.append(f"{outcome.seconds:.3f} ({outcome.iterations}){mark}")
        if solver not in PEERS or outcome.verdict == "wrong":
            remarks.append(f"{outcome.note} {outcome.reason}".strip())
        elif outcome.status == "memory_limit":
            remarks.append(f"{solver} took too much memory")
    return _columns(name, cells, solvers) + "  " + "; ".join(remarks)


def _cost(outcome: Outcome, limit: float) -> float:
    return outcome.seconds if outcome.verdict == "solved" else limit


def fastest_claim(row: Row) -> float | None:
    claims = [o.seconds for name, o in row.items() if name in PEERS and o.status == "optimal"]
    return min(claims, default=None)


def counts(solver: str, rows: list[Row]) -> tuple[str, int]:
    """How many of those that it ran are solved, and how many claims fail the check."""
    verdicts = [row[solver].verdict for row in rows if solver in row]
    return f"{verdicts.count('solved')} of {len(verdicts)}", verdicts.count("wrong")


def shifted_mean(solver: str, rows: list[Row], limit: float) -> float:
    return geometric_mean(_cost(row[solver], limit) + SHIFT for row in rows if solver in row)


def speed_ups(solver: str, rows: list[Row], limit: float) -> list[float]:
    """Where no peer claims an answer, they cost the limit. What nobody solves is left out."""
    raced = [row for row in rows if row.keys() & PEERS.keys()]
    counted = [row for row in raced if fastest_claim(row) or row[solver].verdict == "solved"]
    ratios = ((fastest_claim(row) or limit) / _cost(row[solver], limit) for row in counted)
    return [min(ratio, MAX_SPEED_UP) for ratio in ratios]


def summary(solver: str, rows: list[Row], limit: float) -> str:
    rows = [row for row in rows if solver in row]
    solved, failed = counts(solver, rows)
    mean = shifted_mean(solver, rows, limit)
    text = f"{solver}: {solved} solved, {failed} claims fail the check"
    text += f", mean of (seconds + {SHIFT}) {mean:.4f}"
    if solver in PEERS:
        return text
    if ratios := speed_ups(solver, rows, limit):
        text += f", speed-up {geometric_mean(ratios):.2f} (least {min(ratios):.2f})"
    steps = [
        max(1, row[solver].iterations) / max(1, row["ipopt"].iterations)
        for row in rows
        if "ipopt" in row and row["ipopt"].verdict == row[solver].verdict == "solved"
    ]
    if steps:
        text += f", {geometric_mean(steps):.2f} times Ipopt's iterations"
    return text
