"""Several solvers on each case in turn, with every answer checked."""

import json
from dataclasses import asdict
from fnmatch import fnmatch
from pathlib import Path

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


def _kept(solver: str, case: Case) -> Path:
    return CACHE / "outcomes" / solver.replace(":", "-") / f"{case.key}.json"


def _recalled(solver: str, case: Case) -> table.Outcome | None:
    kept = _kept(solver, case)
    return table.Outcome(**json.loads(kept.read_text())) if kept.exists() else None


def _race(
    peers: list[Worker], case: Case, data: oracle.Data | None, limit: float, row: table.Row
) -> None:
    """Add the peers' outcomes to `row`, without waiting for any that can change no figure.

    Each first gets the time that a performance profile shows. If none has finished by then, those
    that were stopped go again, until another was faster or the speed-up is at its cap.
    """
    ours = [o.seconds for name, o in row.items() if name not in PEERS and o.verdict == "solved"]
    if ours and len(peers) > 1:
        allowed = min(limit, table.PROFILE_RANGE * max(ours))
        for worker in peers:
            row[worker.solver] = outcome(worker, case, data, allowed)
        # A peer may overrun its time and still answer. Another might then have been faster.
        if allowed == limit or (table.fastest_claim(row) or limit) <= allowed:
            return
        stopped = {
            name for name, o in row.items() if o.seconds >= allowed and o.status != "optimal"
        }
        peers = [worker for worker in peers if worker.solver in stopped]
        limit = min(limit, table.MAX_SPEED_UP * max(ours))
    for worker in peers:
        row[worker.solver] = outcome(worker, case, data, table.fastest_claim(row) or limit)


def _row(workers: list[Worker], case: Case, limit: float, race: bool, reuse: bool) -> table.Row:
    data = None if case.tricky else oracle.load(case)
    row: table.Row = {}
    racing = []
    for worker in workers:
        solver = worker.solver
        if solver in PEERS and (data is None or not takes(solver, data)):
            continue
        if solver in PEERS and reuse and (last := _recalled(solver, case)):
            row[solver] = last
        elif solver in PEERS and race:
            racing.append(worker)
        else:
            row[solver] = outcome(worker, case, data, limit)
    # The racers are not in the row yet. Their outcomes are not kept, since they may be cut short.
    for solver, found in row.items():
        (kept := _kept(solver, case)).parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(asdict(found)))
    _race(racing, case, data, limit, row)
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
    click.echo("\n- unsolved, ! a claim that fails the check")
    for name in names:
        if any(name in row for row in rows.values()):
            click.echo(table.summary(name, list(rows.values()), limit))
    return rows
