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
from dataclasses import dataclass, fields
from pathlib import Path

import click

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
    with path.open(newline="", encoding="utf-8-sig") as file:
        try:
            return [Entry(**row) for row in csv.DictReader(file)]
        except TypeError:
            columns = ", ".join(field.name for field in fields(Entry))
            raise click.UsageError(f"{path} must have just the columns {columns}") from None


def public_names(set_name: str) -> set[str]:
    """The problems of a set that anyone can rebuild."""
    return {entry.name for entry in entries() if entry.set == set_name and entry.recipe}


def add_to_reference(folder: Path, listed: Iterable[Entry]) -> None:
    """Add what it lacks to the `reference.csv` by which the benchmarks know a set's files."""
    path = folder / "reference.csv"
    text = path.read_text("utf-8-sig") if path.exists() else ",".join(REFERENCE_COLUMNS)
    known = {row["file"] for row in csv.DictReader(text.splitlines())}
    new = [entry for entry in listed if entry.file not in known]
    lines = [",".join(getattr(entry, column) for column in REFERENCE_COLUMNS) for entry in new]
    if lines:
        path.write_text("\n".join([*text.splitlines(), *lines, ""]), "utf-8")
