"""The plots of the large problems."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bench import table
from bench.peers import PEERS
from bench.report.measuring import LARGE
from bench.report.tables import KINDS, LABELS, OURS, large_rows, public_rows
from largeopt.core.display import PHASE_LABELS


def profile(solver: str, rows: list[table.Row]) -> list[float]:
    """The solver's time over the fastest, in order, for each problem on which it counts.

    As for the speed-up, a peer counts where it claims an optimum, and we where the check agrees.
    """
    ratios = []
    for row in rows:
        times = {
            name: o.seconds for name, o in row.items() if name in PEERS and o.status == "optimal"
        }
        if row[OURS].verdict == "solved":
            times[OURS] = row[OURS].seconds
        if solver in times:
            ratios.append(times[solver] / min(times.values()))
    return sorted(ratios)


def draw_profiles(parts: dict, path: Path) -> None:
    """The performance profiles of Dolan and Moré (2002), for the problems behind the headline."""
    figure = Figure(figsize=(10, 3.7), layout="constrained")
    lines = {}
    for kind, axes in zip(KINDS, figure.subplots(1, len(KINDS), sharey=True), strict=True):
        rows = [row for rows in public_rows(parts, kind).values() for row in rows]
        for number, solver in enumerate((OURS, *PEERS)):
            if solver not in rows[0]:
                continue
            ratios = [r for r in profile(solver, rows) if r <= table.PROFILE_RANGE]
            shares = np.r_[np.arange(len(ratios) + 1), len(ratios)] / len(rows)
            style = {"color": f"C{number}", "linewidth": 3 if solver == OURS else 1.5}
            steps = axes.step([1, *ratios, table.PROFILE_RANGE], shares, where="post", **style)
            lines[LABELS[solver].replace("`", "")] = steps[0]
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_formatter("{x:.0%}")
        axes.set(title=f"{len(rows)} large {kind}s", xlabel="times the fastest solver's time")
        axes.set(xlim=(1, table.PROFILE_RANGE), ylim=(0, 1.02))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("share solved within that time")
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=7, frameon=False)
    figure.savefig(path, dpi=100)


def draw_problems(parts: dict, path: Path) -> None:
    """Each problem's speed-up, beside where its time goes."""
    rows = large_rows(parts)
    figure = Figure(figsize=(10, 2 + 0.18 * len(rows)), layout="constrained")
    speed, phases = figure.subplots(1, 2, sharey=True)
    limits = [limit for name, limit in LARGE.items() for _ in parts[name]]
    for place, (row, limit) in enumerate(zip(rows.values(), limits, strict=True)):
        for ratio in table.speed_ups(OURS, [row], limit):
            speed.barh(place, ratio - 1, left=1, color="dimgray" if ratio >= 1 else "firebrick")
    speed.set_xscale("log", base=2)
    speed.xaxis.set_major_formatter("{x:g}")
    speed.set_yticks(range(len(rows)), list(rows))
    speed.set(xlabel="speed-up over the fastest peer", ylim=(len(rows), -1))
    speed.grid(axis="x", alpha=0.3)

    timings, left = [row[OURS].timings for row in rows.values()], np.zeros(len(rows))
    for phase, label in PHASE_LABELS.items():
        shares = [own[phase] / own["total"] if own else 0.0 for own in timings]
        phases.barh(range(len(rows)), shares, left=left, label=label)
        left = left + shares
    phases.set(xlabel="share of largeopt's time", xlim=(0, 1))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=90)
