"""The files of a checkpoint: one for a single process, and a set of them for MPI's ranks.

The single file has version 1. In a set, which has version 2, each rank writes its pieces of the
vectors to `NAME.GENERATION.RANK`. Only when all have done so does the root replace the file `NAME`,
which holds all else. So that file always names a whole set. Its about.json has two more entries:

    generation   what the names of the set's files have in common
    lengths      for each vector, for each of its spaces, the length of each rank's piece

A rank's file holds its piece of space k of a vector as `VECTOR.k`.
"""

import re
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from largeopt.blocks.share import Sliceable, Space, pieces, whole
from largeopt.runtime import archive
from largeopt.runtime.errors import FormatError
from largeopt.runtime.files import write_whole
from largeopt.runtime.jit import Floats
from largeopt.runtime.team import SOLO, alone, current_team

KIND, PART_KIND = "checkpoint", "checkpoint part"
FILE_VERSION, SET_VERSION = 1, 2
GENERATION = "[0-9a-f]{8}"


class Content(NamedTuple):
    """What one rank has to save. An array without `spaces` is the same on all ranks."""

    about: dict[str, Any]
    arrays: dict[str, Floats]
    spaces: Mapping[str, Sequence[Space]]


def gathered(content: Content) -> Content:
    """On the root, the content of a single file."""
    if current_team() is SOLO:
        return content
    arrays = {key: whole(content.arrays[key], each) for key, each in content.spaces.items()}
    return Content(content.about, content.arrays | arrays, {})


def write_file(path: Path, content: Content) -> None:
    """Write content that is whole."""
    write_whole(path, archive.packed(KIND, FILE_VERSION, content.about, content.arrays))
    _remove_parts(path, kept="")


def write_set(path: Path, content: Content) -> None:
    """Write a set with all ranks, and then remove any earlier one."""
    team = current_team()
    generation = team.objects(uuid.uuid4().hex[:8])[0]
    own = {key: pieces(content.arrays[key], each) for key, each in content.spaces.items()}
    with alone():
        arrays = {f"{key}.{k}": piece for key in own for k, piece in enumerate(own[key])}
        packed = archive.packed(PART_KIND, SET_VERSION, {}, arrays)
        write_whole(_part_path(path, generation, team.rank), packed)
    by_rank = team.gathered({key: [piece.size for piece in own[key]] for key in own})
    with alone():
        if by_rank:
            lengths = {key: list(zip(*(each[key] for each in by_rank), strict=True)) for key in own}
            about = content.about | {"generation": generation, "lengths": lengths}
            common = {key: array for key, array in content.arrays.items() if key not in own}
            write_whole(path, archive.packed(KIND, SET_VERSION, about, common))
            _remove_parts(path, kept=generation)


def read(path: Path) -> tuple[dict[str, Any], dict[str, Sliceable]]:
    """The JSON and the whole arrays. A file of a set is read only once a piece of it is needed."""
    with archive.opened(path, KIND, SET_VERSION) as (about, arrays):
        if about["format_version"] == FILE_VERSION:
            return about, dict(arrays)
        if not re.fullmatch(GENERATION, about["generation"]):
            raise ValueError("it names no set of files")
        read_part = lru_cache(None)(partial(_read_part, path, about["generation"]))
        vectors = {key: _Pieces(key, each, read_part) for key, each in about["lengths"].items()}
        return about, {**arrays, **vectors}


class _Pieces:
    """A whole vector whose pieces lie in the files of a set."""

    def __init__(self, key: str, lengths: list[list[int]], read_part: Any) -> None:
        self._read_part = read_part
        self._pieces = [
            (f"{key}.{space}", rank, int(length))
            for space, by_rank in enumerate(lengths)
            for rank, length in enumerate(by_rank)
        ]
        self.size = sum(length for _, _, length in self._pieces)

    def __getitem__(self, entries: slice) -> Floats:
        begin, end, _ = entries.indices(self.size)
        found = [np.zeros(0)]
        for name, rank, length in self._pieces:
            if max(0, begin) < min(length, end):
                found.append(
                    archive.vector(self._read_part(rank), name, length)[max(0, begin) : end]
                )
            begin, end = begin - length, end - length
        return np.concatenate(found)


def _part_path(path: Path, generation: str, rank: int) -> Path:
    return path.with_name(f"{path.name}.{generation}.{rank}")


def _read_part(path: Path, generation: str, rank: int) -> dict[str, Floats]:
    part = _part_path(path, generation, rank)
    if not part.exists():
        raise FormatError(f"{part} is missing: it is a part of the checkpoint {path}")
    with archive.opened(part, PART_KIND, SET_VERSION) as (_, arrays):
        return arrays


def _remove_parts(path: Path, kept: str) -> None:
    """Remove the parts of all other generations, with any that a killed run has left."""
    pattern = re.compile(rf"{re.escape(path.name)}\.({GENERATION})\.\d+")
    with suppress(OSError):
        for other in path.parent.iterdir():
            if (found := pattern.fullmatch(other.name)) and found[1] != kept:
                other.unlink()
