"""The test sets: folders of problem files, each with a `reference.csv`."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

ROOT = Path(__file__).resolve().parent.parent
CACHE = ROOT / "bench" / ".cache"
# Unless the variable names a folder, the sets are beside the checkout or where `fetch` puts them.
BESIDE, FETCHED = ROOT.parent / "shared" / "problems", CACHE / "problems"
PROBLEMS = Path(os.environ.get("LARGEOPT_PROBLEMS", BESIDE if BESIDE.is_dir() else FETCHED))
LARGE_AND_FIELD = ("lp-large", "qp-large", "nlp-large", "lp-field", "qp-field", "nlp-field")


@dataclass(frozen=True)
class Case:
    path: Path
    status: str
    objective: float | None
    tricky: bool  # written to trip readers, the peers' included: only the reference can judge it
    shuffle: int | None = None  # seed of a random permutation and scaling

    @property
    def name(self) -> str:
        return self.path.name.removesuffix(".gz")

    @property
    def nonlinear(self) -> bool:
        return self.name.endswith(".nl")

    @property
    def key(self) -> str:
        return f"{self.path.parent.name}-{self.name}" + (
            "" if self.shuffle is None else f"-{self.shuffle}"
        )


def _is_small(problem: Any) -> bool:
    return problem.shape[1] <= 100


def _has_equalities_only(problem: Any) -> bool:
    """At least one, and no bounds but those that fix a variable."""
    lower, upper = np.r_[problem.lower, problem.row_lower], np.r_[problem.upper, problem.row_upper]
    free = np.isinf(lower) & np.isinf(upper)
    return bool(problem.shape[0] and (free | (lower == upper)).all())


SUBSETS = {  # of cute
    "cute-small": _is_small,
    "cute-equalities": lambda problem: _is_small(problem) and _has_equalities_only(problem),
}


def cases(set_name: str, shuffle: int | None = None) -> list[Case]:
    if set_name in SUBSETS:
        import largeopt as lo

        return [case for case in cases("cute") if SUBSETS[set_name](lo.read(case.path))]
    folder = PROBLEMS / set_name
    if set_name.startswith("degenerate-"):
        folder = CACHE / set_name
        if not (folder / "reference.csv").exists():
            from bench.degenerate import write_family

            write_family(int(set_name.removeprefix("degenerate-")), folder)
    if not (folder / "reference.csv").exists():
        raise click.UsageError(f"{folder} holds no set. See: python -m bench.fetch --help")
    with (folder / "reference.csv").open(newline="") as file:
        return [
            Case(
                folder / row["file"],
                row["status"],
                float(row["objective"]) if row["objective"] else None,
                set_name in ("formats", "small"),
                shuffle,
            )
            for row in csv.DictReader(file)
        ]
