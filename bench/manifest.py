"""The manifest: where each test problem comes from, and how to know it.

`manifest.csv` has a line for each problem, with these columns:

    set, file            its folder and its name there
    variables, rows      its size
    status, objective    the reference; the objective is empty where none is known
    sha256               the checksum of the file that our figures were measured on, unpacked
    recipe               how `bench.fetch` makes it from the source; empty if it cannot
    source               OWNER/REPOSITORY/REVISION/PATH on GitHub, or else a description
"""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

MANIFEST = Path(__file__).with_name("manifest.csv")
REFERENCE_COLUMNS = ("file", "variables", "rows", "status", "objective")


@dataclass(frozen=True)
class Entry:
    set: str
    file: str
    variables: str
    rows: str
    status: str
    objective: str
    sha256: str
    recipe: str
    source: str

    @property
    def name(self) -> str:
        """The file's name without its extensions."""
        return self.file.removesuffix(".gz").rpartition(".")[0]


def entries(path: Path = MANIFEST) -> list[Entry]:
    with path.open(newline="", encoding="utf-8") as file:
        return [Entry(**row) for row in csv.DictReader(file)]


def public_names(set_name: str) -> set[str]:
    """The problems of a set that anyone can rebuild."""
    return {entry.name for entry in entries() if entry.set == set_name and entry.recipe}


def write_reference(folder: Path, listed: Iterable[Entry]) -> None:
    """Write the `reference.csv` by which the benchmarks know a set's files."""
    with (folder / "reference.csv").open("w", newline="", encoding="utf-8") as file:
        rows = ([getattr(entry, column) for column in REFERENCE_COLUMNS] for entry in listed)
        csv.writer(file).writerows([REFERENCE_COLUMNS, *rows])
