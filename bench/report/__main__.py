"""Measure PARTS (all by default), and rewrite the tables and plots of docs/performance.md.

The other parts are taken from their last run. A table whose parts have never run stays as it is.
"""

import json
import re

import click

from bench.report.measuring import PARTS
from bench.report.plots import draw
from bench.report.tables import NEEDS, TABLES
from bench.sets import CACHE, ROOT

PAGE, KEPT = ROOT / "docs" / "performance.md", CACHE / "report"


def filled(page: str, parts: dict) -> str:
    """Each table stands between `<!-- its name -->` and `<!-- end -->`."""

    def table(found: re.Match[str]) -> str:
        if not set(NEEDS[found[2]]) <= set(parts):
            return found[0]
        return f"{found[1]}\n\n{TABLES[found[2]](parts)}\n\n{found[3]}"

    pattern = rf"(<!-- ({'|'.join(TABLES)}) -->).*?(<!-- end -->)"
    return re.sub(pattern, table, page, flags=re.DOTALL)


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    KEPT.mkdir(parents=True, exist_ok=True)
    for name in parts or PARTS:
        (KEPT / f"{name}.json").write_text(json.dumps(PARTS[name]()))
    found = {path.stem: json.loads(path.read_text()) for path in KEPT.glob("*.json")}
    PAGE.write_text(filled(PAGE.read_text(), found))
    if set(NEEDS["losses"]) <= set(found):
        draw(found, PAGE.with_name("speed.png"))


if __name__ == "__main__":
    main()
