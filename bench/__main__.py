"""Run solvers side by side on one test set, check every answer, and print one table."""

import json
from dataclasses import asdict
from fnmatch import fnmatch

import click

from bench import oracle, table
from bench.check import judge
from bench.peers import PEERS, takes
from bench.sets import CACHE, Case, cases
from bench.worker import Worker


def _outcome(worker: Worker, case: Case, data: oracle.Data | None, limit: float) -> table.Outcome:
    answer = worker.answer(case, limit)
    verdict, reason = judge(case, data, answer)
    cost = (answer.seconds, answer.iterations)
    return table.Outcome(answer.status, verdict, reason, *cost, answer.note, answer.timings)


def _row(workers: list[Worker], case: Case, limit: float, race: bool, reuse: bool) -> table.Row:
    data = None if case.tricky else oracle.load(case)
    row: table.Row = {}
    for worker in workers:
        solver = worker.solver
        if solver in PEERS and (data is None or not takes(solver, data)):
            continue
        kept = CACHE / "outcomes" / solver.replace(":", "-") / f"{case.key}.json"
        if solver in PEERS and reuse and kept.exists():
            row[solver] = table.Outcome(**json.loads(kept.read_text()))
            continue
        to_beat = table.fastest_claim(row) if race and solver in PEERS else None
        row[solver] = _outcome(worker, case, data, to_beat or limit)
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(asdict(row[solver])))
    return row


def _named(case: Case, patterns: str) -> bool:
    return any(fnmatch(case.name, pattern) for pattern in patterns.split(","))


@click.command(help=__doc__)
@click.argument("set_name", metavar="SET")
@click.option(
    "--solvers",
    default="largeopt,peers",
    show_default=True,
    help=f"Comma-separated: largeopt[:BACKEND[:METHOD]], peers, {', '.join(PEERS)}.",
)
@click.option("--only", default="*", help="Comma-separated patterns of file names.")
@click.option("--skip", default="", help="Likewise, those to leave out.")
@click.option("--time-limit", default=300.0, show_default=True, help="Seconds for each solve.")
@click.option("--shuffle", type=int, help="Permute and rescale each LP or QP with this seed.")
@click.option("--race", is_flag=True, help="Stop a peer once it is slower than another was.")
@click.option("--reuse-peers", is_flag=True, help="Take the peers' outcomes from their last run.")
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
    names = solvers.replace("peers", ",".join(PEERS)).split(",")
    chosen = [c for c in cases(set_name, shuffle) if _named(c, only) and not _named(c, skip)]
    workers = [Worker(name) for name in names]
    click.echo(table.header(names))
    rows = []
    for case in chosen:
        rows.append(_row(workers, case, time_limit, race, reuse_peers))
        click.echo(table.line(case.name, names, rows[-1]))
    click.echo("\n- unsolved, ! wrong")
    for name in names:
        if any(name in row for row in rows):
            click.echo(table.summary(name, rows, time_limit))


if __name__ == "__main__":
    main()
