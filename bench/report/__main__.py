"""Measure PARTS (all by default), and rewrite the tables and plots of docs/performance.md.

The other parts are taken from their last run.
"""

import json
import re

import click

from bench.report.measuring import PARTS
from bench.report.plots import draw
from bench.report.tables import TABLES
from bench.sets import CACHE, ROOT

PAGE, KEPT = ROOT / "docs" / "performance.md", CACHE / "report"


def filled(page: str, parts: dict) -> str:
    """Each table stands between `<!-- its name -->` and `<!-- end -->`."""
    return re.sub(
        rf"(<!-- ({'|'.join(TABLES)}) -->).*?(<!-- end -->)",
        lambda found: f"{found[1]}\n\n{TABLES[found[2]](parts)}\n\n{found[3]}",
        page,
        flags=re.DOTALL,
    )


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    KEPT.mkdir(parents=True, exist_ok=True)
    for name in parts or PARTS:
        (KEPT / f"{name}.json").write_text(json.dumps(PARTS[name]()))
    if missing := [name for name in PARTS if not (KEPT / f"{name}.json").exists()]:
        raise click.ClickException(f"the page also needs these parts: {' '.join(missing)}")
    found = {name: json.loads((KEPT / f"{name}.json").read_text()) for name in PARTS}
    PAGE.write_text(filled(PAGE.read_text(), found))
    draw(found, PAGE.with_name("speed.png"))


if __name__ == "__main__":
    main()
