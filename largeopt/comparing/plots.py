"""The two pictures of a comparison."""

from collections import defaultdict
from typing import Any

import numpy as np

from largeopt.core.display import PHASE_LABELS
from largeopt.core.names import printable

SETTLED = ("optimal", "infeasible", "unbounded")


def _plain(text: str) -> str:
    """Matplotlib would typeset what lies between two dollar signs."""
    return printable(text).replace("$", r"\$")


def _label(row: dict[str, Any]) -> str:
    return _plain(row["backend"] + f", {row['method']}" * (row["method"] != "auto"))


def phases(rows: list[dict[str, Any]], axes: Any) -> None:
    places, left = np.arange(len(rows)), np.zeros(len(rows))
    for phase, label in PHASE_LABELS.items():
        seconds = [row[phase] or 0.0 for row in rows]
        axes.barh(places, seconds, left=left, label=label)
        left = left + seconds
    names = [_label(row) + f" ({row['status']})" * (row["status"] != "optimal") for row in rows]
    axes.set_yticks(places, names)
    axes.invert_yaxis()
    axes.set(xlabel="seconds", title=_plain(rows[0]["problem"]))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, frameon=False)


def profile(rows: list[dict[str, Any]], axes: Any) -> None:
    """Dolan and Moré's: the share of problems that each settles within a factor of the fastest."""
    settled = [row for row in rows if row["status"] in SETTLED]
    best, ratios = defaultdict[str, float](lambda: np.inf), dict[str, list[float]]()
    for row in settled:
        best[row["problem"]] = min(best[row["problem"]], row["seconds"])
    for row in settled:
        ratios.setdefault(_label(row), []).append(row["seconds"] / best[row["problem"]])
    count = len({row["problem"] for row in rows})
    end = 1.1 * max([2.0, *map(max, ratios.values())])
    for label, own in ratios.items():
        shares = np.append(np.arange(len(own) + 1), len(own)) / count
        axes.step([1.0, *sorted(own), end], shares, where="post", label=label)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="times the fastest", ylabel="share of the problems", ylim=(0, 1.02))
    axes.set_xlim(1, end)
    if ratios:
        axes.legend(loc="lower right")
