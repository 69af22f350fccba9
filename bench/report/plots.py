"""Each large problem's speed-up, beside where its time goes."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bench import table
from bench.report.measuring import LARGE
from bench.report.tables import OURS, large_rows
from largeopt.core.display import PHASE_LABELS


def draw(parts: dict, path: Path) -> None:
    rows = large_rows(parts)
    figure = Figure(figsize=(10, 2 + 0.18 * len(rows)), layout="constrained")
    speed, phases = figure.subplots(1, 2, sharey=True)
    for place, row in enumerate(rows.values()):
        for ratio in table.speed_ups(OURS, [row], max(LARGE.values())):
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
