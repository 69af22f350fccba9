"""Run solvers side by side on one test set, check every answer, and print one table."""

import click

from bench.memory import cap_memory
from bench.peers import PEERS
from bench.sets import cases
from bench.side_by_side import is_named, run


@click.command(help=__doc__)
@click.argument("set_name", metavar="SET")
@click.option(
    "--solvers",
    default="largeopt,peers",
    show_default=True,
    help=f"Comma-separated: largeopt[:BACKEND[:METHOD]], without-mkl, peers, {', '.join(PEERS)}.",
)
@click.option("--only", default="*", help="Comma-separated patterns of file names.")
@click.option("--skip", default="", help="Likewise, those to leave out.")
@click.option("--time-limit", default=300.0, show_default=True, help="Seconds for each solve.")
@click.option("--shuffle", type=int, help="Permute and rescale each LP or QP with this seed.")
@click.option("--race", is_flag=True, help="Stop a peer once it can change no figure.")
@click.option("--reuse-peers", is_flag=True, help="Take the peers' last outcomes without --race.")
def main(
    set_name: str,
    solvers: str,
    only: str,
    skip: str,
    time_limit: float,
    shuffle: int | None,
    race: bool,
    reuse_peers: bool,
) -> None:
    cap_memory()
    chosen = [c for c in cases(set_name, shuffle) if is_named(c, only) and not is_named(c, skip)]
    run(chosen, solvers, time_limit, race, reuse_peers)


if __name__ == "__main__":
    main()
