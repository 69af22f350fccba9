"""Getting one problem's file. It appears in its folder only once it is whole and checked."""

import bz2
import gzip
import hashlib
import io
import tempfile
import zipfile
import zlib
from functools import partial
from http.client import HTTPException
from pathlib import Path
from urllib.parse import quote
from urllib.request import urlopen

from bench.fetch.recipes import CONVERSIONS, built
from bench.manifest import Entry

TIMEOUT = 60.0  # These are seconds of silence from the server.


class FetchError(Exception):
    """A problem could not be had. The message says why."""


def rebuild(entry: Entry, server: str, folder: Path) -> None:
    """Make the file by its recipe.

    A plain copy must have the checksum. A converted file has other names and another order than
    ours, so here only its size is checked. Each benchmark then checks its reference value.
    """
    if entry.recipe == "copy":
        _save(_checked(entry, _downloaded(server, entry.source)), folder / entry.file)
        return
    if entry.recipe == "model":
        make = partial(built, entry)
    elif entry.recipe in CONVERSIONS:
        make = partial(CONVERSIONS[entry.recipe], _downloaded(server, entry.source))
    else:
        raise FetchError(f"there is no recipe '{entry.recipe}'")
    try:
        content, shape = make()
    except Exception as error:  # The readers of other libraries raise errors of many kinds.
        raise FetchError(f"the recipe '{entry.recipe}' failed: {error!r}") from error
    if shape != (int(entry.rows), int(entry.variables)):
        raise FetchError(
            f"it has {shape[1]} variables and {shape[0]} rows, "
            f"but should have {entry.variables} and {entry.rows}"
        )
    _save(content, folder / entry.file)


def copy_local(entry: Entry, sets: Path, folder: Path) -> None:
    """Copy the file from another folder of sets. It must be the very file that we measured."""
    try:
        packed = (sets / entry.set / entry.file).read_bytes()
    except OSError as error:
        raise FetchError(f"cannot read {error.filename}: {error.strerror}") from error
    _save(_checked(entry, _unpacked(packed)), folder / entry.file)


def _downloaded(server: str, source: str) -> bytes:
    address = f"{server.rstrip('/')}/{quote(source)}"
    try:
        with urlopen(address, timeout=TIMEOUT) as response:
            return _unpacked(response.read())
    except (OSError, ValueError, HTTPException) as error:
        raise FetchError(f"cannot download {address}: {error}") from error


def _unpacked(content: bytes) -> bytes:
    """The first bytes tell how a file is packed. Of a zip file, the largest member is taken."""
    try:
        if content.startswith(b"\x1f\x8b"):
            return gzip.decompress(content)
        if content.startswith(b"BZh"):
            return bz2.decompress(content)
        if content.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            return archive.read(max(archive.infolist(), key=lambda member: member.file_size))
    except (OSError, EOFError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise FetchError(f"the packed file is damaged: {error}") from error
    return content


def _checked(entry: Entry, content: bytes) -> bytes:
    if (found := hashlib.sha256(content).hexdigest()) != entry.sha256:
        raise FetchError(f"its checksum is {found}, but should be {entry.sha256}")
    return content


def _save(content: bytes, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            (whole := Path(scratch) / path.name).write_bytes(gzip.compress(content, 6, mtime=0))
            whole.replace(path)
    except OSError as error:
        raise FetchError(f"cannot write {path}: {error.strerror}") from error
