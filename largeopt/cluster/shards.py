"""Which of a batch's files this task solves."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from largeopt.runtime.errors import OptionError


class Shard(NamedTuple):
    """A task that solves the files `first`, `first + tasks`, and so on, counted from 0."""

    first: int
    tasks: int


def parse_shard(text: str | None, out: Path) -> Shard:
    """Parse `--shard I/N`. Without the flag, Slurm's job array decides.

    In `I/N`, 0 and N are the same task, so tasks may be counted from 0 or from 1. `out` is the
    batch's folder.
    """
    if text is None:
        return _from_slurm(out)
    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if not match or int(match[2]) == 0 or int(match[1]) > int(match[2]):
        raise OptionError(f"--shard must be I/N with I from 0 to N, such as 2/8, not {text!r}")
    return Shard(int(match[1]) % int(match[2]), int(match[2]))


def _from_slurm(out: Path) -> Shard:
    """Return this task's place in a Slurm job array, or the whole batch if there is no array."""
    if not os.environ.get("SLURM_ARRAY_TASK_ID"):
        return Shard(0, 1)
    names = ("ID", "COUNT", "MIN", "MAX", "STEP")
    given = {name: os.environ.get(f"SLURM_ARRAY_TASK_{name}", "") for name in names}
    known = {name: int(value) for name, value in given.items() if value.isdecimal()}
    step = known.get("STEP") or 1
    first = known.get("MIN", 0)
    # If the range from MIN to MAX does not hold COUNT tasks, the array has gaps.
    tasks_in_range = (known["MAX"] - first) // step + 1 if "MAX" in known else None
    count = known.get("COUNT", tasks_in_range)
    if "ID" not in known or not count:
        raise OptionError("the size of Slurm's array is unknown: give --shard")
    if tasks_in_range in (None, count):
        return Shard((known["ID"] - first) // step % count, count)
    job = os.environ.get("SLURM_ARRAY_JOB_ID", "")
    name = f"{job if job.isdecimal() else 0}-{first}-{known['MAX']}-{count}"
    return _first_unclaimed(out / "arrays" / name, known["ID"], count)


def _first_unclaimed(claims: Path, task: int, count: int) -> Shard:
    """In an array with gaps, a task cannot tell its place. So the tasks take the shards in turn.

    Making a folder is atomic on a shared file system too. A file in it names its task, so that a
    task that is requeued finds the same shard again.
    """
    with suppress(OSError):
        for own in claims.glob(f"*/{task}"):
            return Shard(int(own.parent.name), count)
        for shard in range(count):
            with suppress(FileExistsError):
                (claims / str(shard)).mkdir(parents=True)
                (claims / str(shard) / str(task)).touch()
                return Shard(shard, count)
    # A claim was lost. It is safe, if wasteful, to solve all that is unfinished.
    return Shard(0, 1)
