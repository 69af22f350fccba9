"""Kill a batch at random moments, fill its disk, and stop a long solve halfway."""

import csv
import json
import random
import re
import resource
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click

import largeopt as lo
from bench.sets import cases
from largeopt.cli.warmup import warm_up

LARGEOPT = [sys.executable, "-m", "largeopt"]
KILLS = 20
LARGEST_FILE = 100_000  # bytes; writing more then fails as it does on a full disk


def _batch(out: Path) -> list[str]:
    return [*LARGEOPT, "batch", "-q", "--out", str(out), *(str(c.path) for c in cases("netlib"))]


def _whole_rows(out: Path) -> list[tuple[str, str, str]]:
    """The summary's rows. It raises if any file in the folder is torn."""
    for record in out.glob("records/*"):
        json.loads(record.read_bytes())
    for result in out.glob("results/*"):
        lo.Result.load(result)
    if not (out / "summary.csv").exists():
        return []
    with (out / "summary.csv").open(newline="") as file:
        return [(row["file"], row["status"], row["objective"]) for row in csv.DictReader(file)]


def killed_batch(folder: Path, seed: int) -> None:
    start = time.perf_counter()
    subprocess.run(_batch(folder / "calm"), capture_output=True)
    seconds, calm = time.perf_counter() - start, _whole_rows(folder / "calm")
    chance, out, counts = random.Random(seed), folder / "killed", []
    for _ in range(KILLS):  # each soon after another row, so that all fall within the work
        with subprocess.Popen(_batch(out), stdout=subprocess.DEVNULL) as process:
            before = len(list(out.glob("records/*.json")))
            while process.poll() is None and len(list(out.glob("records/*.json"))) == before:
                time.sleep(0.005)
            time.sleep(chance.uniform(0, seconds / KILLS / 4))
            process.kill()
        counts.append(len(_whole_rows(out)))
    subprocess.run(_batch(out), capture_output=True)
    click.echo(f"killed with {counts} of {len(calm)} rows; same: {_whole_rows(out) == calm}")

    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (LARGEST_FILE, LARGEST_FILE))

    full = subprocess.run(_batch(folder / "full"), capture_output=True, text=True, preexec_fn=limit)
    rows = _whole_rows(folder / "full")
    click.echo(f"no room: {full.stderr.strip()}; {len(rows)} rows, whole: {set(rows) <= set(calm)}")


def stopped_solve(folder: Path) -> None:
    (path,) = (case.path for case in cases("nlp-large") if "9241" in case.name)
    warm_up()
    whole = lo.solve(lo.read(path))
    command = [*LARGEOPT, "solve", path, "--checkpoint", folder / "saved", "--resume"]
    with subprocess.Popen([command[0], "-u", *command[1:]], stdout=subprocess.PIPE) as process:
        next(
            line for line in process.stdout if line.split()[:1] == [b"%d" % (whole.iterations // 2)]
        )
        start = time.perf_counter()
        process.send_signal(signal.SIGTERM)
        first = process.communicate()[0].decode()
    delay = time.perf_counter() - start
    second = subprocess.run(command, capture_output=True, text=True).stdout
    facts = [
        re.findall(r"^(?:status|objective|iterations) +(.*)", t, re.M) for t in (first, second)
    ]
    click.echo(
        f"undisturbed: {whole!r}, {whole.timings['total'] / whole.iterations:.2f} s each\n"
        f"gone {delay:.2f} s after the signal: {facts[0]}\nresumed: {facts[1]}"
    )


@click.command(help=__doc__)
@click.option("--seed", default=0)
def main(seed: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        stopped_solve(Path(folder))
        killed_batch(Path(folder), seed)


if __name__ == "__main__":
    main()
