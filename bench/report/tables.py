"""The measurements as Markdown tables."""

from collections import Counter
from collections.abc import Iterable
from statistics import geometric_mean, median

from bench import table
from bench.manifest import public_names
from bench.peers import PEERS
from bench.report.measuring import LARGE, STANDARD
from bench.worker import WITHOUT_MKL

OURS = "largeopt"
BACKEND_PHASES = ("analyze", "factorize", "solve")
KINDS = {"LP": "lp-", "QP": "qp-", "NLP": "nlp-"}
RIVALS = {
    "LP": "the fastest of HiGHS, PIQP and Clarabel",
    "QP": "the same",
    "NLP": "Ipopt with MUMPS",
}
LABELS = {"hipo": "HiGHS `hipo`", "ipx": "HiGHS `ipx`", "simplex": "HiGHS `simplex`"}
LABELS |= {"piqp": "PIQP", "clarabel": "Clarabel", "ipopt": "Ipopt", OURS: OURS}


def rows_of(part: dict) -> dict[str, table.Row]:
    return {
        name.rpartition(".")[0]: {solver: table.Outcome(**o) for solver, o in row.items()}
        for name, row in part.items()
    }


def large_rows(parts: dict) -> dict[str, table.Row]:
    return {name: row for part in LARGE for name, row in rows_of(parts[part]).items()}


def public_rows(parts: dict, kind: str) -> dict[str, list[table.Row]]:
    """The problems behind the headline, set by set: those of this kind that anyone can rebuild."""
    sets = {name: public_names(name) for name in LARGE if name.startswith(KINDS[kind])}
    return {
        name: [row for problem, row in rows_of(parts[name]).items() if problem in public]
        for name, public in sets.items()
    }


def _markdown(head: str, lines: Iterable[Iterable[object]]) -> str:
    body = ["| " + " | ".join(map(str, line)) + " |" for line in lines]
    return "\n".join([f"| {head} |", "|" + "---|" * (head.count("|") + 1), *body])


def _speed_ups(solver: str, sets: dict[str, list[table.Row]]) -> list[float]:
    return [r for name, rows in sets.items() for r in table.speed_ups(solver, rows, LARGE[name])]


def _comparison(sets: dict[str, list[table.Row]], digits: int) -> list[str]:
    """The cells under `COMPARISON`."""
    solved, _ = table.counts(OURS, [row for rows in sets.values() for row in rows])
    ratios, without_mkl = _speed_ups(OURS, sets), geometric_mean(_speed_ups(WITHOUT_MKL, sets))
    means = [f"**{geometric_mean(ratios):.{digits}f}**", f"{without_mkl:.{digits}f}"]
    return [solved, *means, str(sum(ratio < 1 for ratio in ratios))]


COMPARISON = "solved | speed-up | without MKL | a peer is faster on"


def headline(parts: dict) -> str:
    lines = [[kind, RIVALS[kind], *_comparison(public_rows(parts, kind), 1)] for kind in KINDS]
    return _markdown(f"large problems | against | {COMPARISON}", lines)


def whole_sets(parts: dict) -> str:
    lines = []
    for name in LARGE:
        rows = list(rows_of(parts[name]).values())
        timings = [row[OURS].timings for row in rows if row[OURS].timings]
        inside = sum(own[phase] for own in timings for phase in BACKEND_PHASES)
        share = inside / sum(own["total"] for own in timings)
        cells = (*_comparison({name: rows}, 2), table.counts(OURS, rows)[1], f"{share:.0%}")
        lines.append([f"`{name}`", *cells])
    return _markdown(f"set | {COMPARISON} | claims that miss | time in the backend", lines)


def losses(parts: dict) -> str:
    lines = []
    for name, row in large_rows(parts).items():
        is_solved, best = row[OURS].verdict == "solved", table.fastest_claim(row)
        if best and (best < row[OURS].seconds or not is_solved):
            peer = next(solver for solver, own in row.items() if own.seconds == best)
            ours = f"{row[OURS].seconds:.3f}" if is_solved else "unsolved"
            lines.append([name, ours, LABELS[peer], f"{best:.3f}"])
    return _markdown("problem | seconds | the faster peer | its seconds", lines)


def _misses(solver: str, rows: list[table.Row]) -> str:
    """The claims that fail the check, by their cause, with the median size of each kind of miss."""
    reasons = [row[solver].reason for row in rows if row[solver].verdict == "wrong"]
    errors: dict[tuple[str, str], list[float]] = {}
    others: Counter[str] = Counter()
    for reason in reasons:
        measured, is_miss, tolerance = reason.partition(" misses our tolerance of ")
        if is_miss:
            kind, _, error = measured.rpartition(" ")
            errors.setdefault((kind, tolerance), []).append(float(error))
        else:
            others[reason] += 1
    texts = [
        f"{len(sizes)} with {kind} {median(sizes):.1e}, for a tolerance of {tolerance}"
        for (kind, tolerance), sizes in sorted(errors.items())
    ]
    texts += [f"{count} called {reason}" for reason, count in others.items()]
    return "; ".join(texts).replace("e-0", "e-") or "none"


def standard(parts: dict) -> str:
    lines = []
    for name in filter(parts.__contains__, STANDARD):
        rows, limit = list(rows_of(parts[name]).values()), STANDARD[name]
        solvers = [s for s in (OURS, *PEERS) if all(s in row for row in rows)]
        means = {solver: table.shifted_mean(solver, rows, limit) for solver in solvers}
        for solver in sorted(means, key=means.get):
            shown = f"**{solver}**" if solver == OURS else LABELS[solver]
            cells = (table.counts(solver, rows)[0], f"{means[solver]:.4f}", _misses(solver, rows))
            lines.append([f"`{name}`", shown, *cells])
    return _markdown("set | solver | solved | mean seconds | claims that miss our tolerance", lines)


def unsolved(parts: dict) -> str:
    endings: dict[tuple[str, str], list[str]] = {}
    for name in filter(parts.__contains__, STANDARD):
        for problem, row in rows_of(parts[name]).items():
            if row[OURS].verdict != "solved":
                endings.setdefault((name, row[OURS].status), []).append(problem)
    lines = [[f"`{s}`", f"`{status}`", ", ".join(found)] for (s, status), found in endings.items()]
    return _markdown("set | it ends with | on", lines)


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
    labels = {
        "import": '`python -c "import numba, scipy.sparse"`',
        "warm": "`largeopt solve` on the small LP afiro",
        "first LP": "the same, with nothing compiled yet",
        "first NLP": "likewise on the small NLP hs071",
        "warmup": "`largeopt warmup`, with nothing compiled yet",
    }
    lines = [[labels[name], f"{seconds:.1f}"] for name, seconds in parts["start-up"].items()]
    return _markdown("a whole process | seconds", lines)


# Each table, with the parts that it cannot do without.
TABLES = {
    headline: (*LARGE,),
    whole_sets: (*LARGE,),
    losses: (*LARGE,),
    standard: ("netlib",),
    unsolved: ("netlib",),
    growth: ("growth",),
    start_up: ("start-up",),
}
