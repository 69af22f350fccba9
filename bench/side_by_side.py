"""Several solvers on each case in turn, with every answer checked."""

import json
from dataclasses import asdict
from fnmatch import fnmatch

import click

from bench import oracle, table
from bench.check import judge
from bench.peers import PEERS, takes
from bench.sets import CACHE, Case
from bench.worker import Worker


def outcome(worker: Worker, case: Case, data: oracle.Data | None, limit: float) -> table.Outcome:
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
        row[solver] = outcome(worker, case, data, to_beat or limit)
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(asdict(row[solver])))
    return row


def is_named(case: Case, patterns: str) -> bool:
    return any(fnmatch(case.name, pattern) for pattern in patterns.split(","))


def run(
    chosen: list[Case], solvers: str, limit: float, race: bool, reuse: bool = False
) -> dict[str, table.Row]:
    """Print the table as it grows, and return it."""
    names = solvers.replace("peers", ",".join(PEERS)).split(",")
    workers, rows = [Worker(name) for name in names], {}
    click.echo(table.header(names))
    for case in chosen:
        rows[case.name] = _row(workers, case, limit, race, reuse)
        click.echo(table.line(case.name, names, rows[case.name]))
    for worker in workers:
        worker.stop()
    click.echo("\n- unsolved, ! wrong")
    for name in names:
        if any(name in row for row in rows.values()):
            click.echo(table.summary(name, list(rows.values()), limit))
    return rows
