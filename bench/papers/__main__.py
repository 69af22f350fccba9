"""Print each published table beside ours."""

from pathlib import Path

import click

from bench.papers import bertsekas, hoa, papadakis, regions


@click.command(help=__doc__)
@click.option("--picture", type=Path, help="Also draw the regions of convergence into this file.")
def main(picture: Path | None) -> None:
    for title, table in (
        ("Bertsekas, Table 1", bertsekas.table()),
        ("Papadakis and Papalambros, Table 1", papadakis.table(papadakis.MARATOS)),
        ("Papadakis and Papalambros, Table 2", papadakis.table(papadakis.POWELL)),
        ("Hoa's rates", hoa.table()),
    ):
        click.echo(f"{title}\n\n{table}\n")
    if picture:
        regions.draw(picture)


if __name__ == "__main__":
    main()
