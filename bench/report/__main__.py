"""Measure PARTS (all by default), and rewrite the figures of docs/performance.md and README.md.

The other parts are taken from their last run. A table whose parts have never run stays as it is,
and a set that has not been fetched is passed over.
"""

import json
import re

import click

from bench.memory import cap_memory
from bench.report.measuring import LARGE, PARTS, STANDARD
from bench.report.plots import draw_problems, draw_profiles
from bench.report.tables import TABLES
from bench.sets import CACHE, PROBLEMS, ROOT

DOCS, KEPT = ROOT / "docs", CACHE / "report"


def filled(page: str, parts: dict) -> str:
    """Each table stands between `<!-- its name -->` and `<!-- end -->`."""
    for table, needed in TABLES.items():
        if set(needed) <= set(parts):
            opening = f"<!-- {table.__name__} -->"
            text = f"{opening}\n\n{table(parts)}\n\n<!-- end -->"
            page = re.sub(f"{opening}.*?<!-- end -->", text, page, flags=re.DOTALL)
    return page


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    cap_memory()
    KEPT.mkdir(parents=True, exist_ok=True)
    missing = {name for name in (*LARGE, *STANDARD) if not (PROBLEMS / name).is_dir()}
    missing |= {"start-up"} if "netlib" in missing else set()
    for name in parts or [name for name in PARTS if name not in missing]:
        (KEPT / f"{name}.json").write_text(json.dumps(PARTS[name]()))
    found = {path.stem: json.loads(path.read_text()) for path in KEPT.glob("*.json")}
    if absent := [name for name in PARTS if name not in found]:
        click.echo(f"These parts have never been measured: {', '.join(absent)}", err=True)
    for page in (DOCS / "performance.md", ROOT / "README.md"):
        page.write_text(filled(page.read_text(), found))
    if set(LARGE) <= set(found):
        draw_profiles(found, DOCS / "profiles.png")
        draw_problems(found, DOCS / "speed.png")


if __name__ == "__main__":
    main()
