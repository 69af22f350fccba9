"""Loading and saving the bytes of a file, however it is packed and encoded."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from largeopt.formats.tuning import TUNING
from largeopt.runtime.errors import FormatError
from largeopt.runtime.files import read_whole, write_whole

COMPRESSORS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
SIGNATURES = {b"\x1f\x8b": ".gz", b"BZh": ".bz2", b"\xfd7zXZ\x00": ".xz"}
REFUSED_SIGNATURES = {b"\x28\xb5\x2f\xfd": ("Zstandard", "unzstd"), b"PK\x03\x04": ("zip", "unzip")}

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

IS_LETTER_OR_DIGIT = np.array([bytes([code]).isalnum() for code in range(256)])

DOS_END_OF_FILE = b"\x1a"
# Text pasted from a web page or a word processor can hold unusual spaces, characters of no width
# and a typographic minus. These are their UTF-8 bytes, with the ASCII that they look like.
REPLACEMENTS = {
    **{chr(code).encode(): b" " for code in (0xA0, *range(0x2000, 0x200B), 0x202F, 0x3000)},
    **{chr(code).encode(): b"" for code in (0x200B, 0x2060, 0xFEFF)},
    "\N{MINUS SIGN}".encode(): b"-",
}
# This matches Latin-1's no-break spaces, but not the same byte inside a UTF-8 character.
LATIN_NO_BREAK_SPACE = re.compile(rb"\xa0(?<![\x80-\xff]\xa0)\xa0*")


def unpacked_name(path: Path) -> Path:
    """Return the path without the extension of its compression, if it has one."""
    return path.with_suffix("") if path.suffix.lower() in COMPRESSORS else path


def load(path: Path) -> bytes:
    """Return a file's content, decompressed, and with UTF-16 or UTF-32 turned into UTF-8."""
    content = read_whole(path)
    if refused := REFUSED_SIGNATURES.get(content[:4]):
        name, command = refused
        raise FormatError(
            f"{path}: it is packed by {name}, and only gzip, bzip2 and xz are read; "
            f"unpack it with {command}"
        )
    for signature, suffix in SIGNATURES.items():
        if content.startswith(signature):
            content = _unpacked(path, content, suffix)
            break
    encoding = _wide_encoding(content)
    if encoding is None:
        return content.removeprefix(codecs.BOM_UTF8)
    try:
        return content.decode(encoding).encode()
    except UnicodeError as error:
        raise FormatError(f"{path}: the file is cut short or is not text: {error}") from None


def save(path: Path, content: bytes) -> None:
    """Write a file, compressed as its extension says. An earlier one is replaced atomically."""
    if compressor := COMPRESSORS.get(path.suffix.lower()):
        with compressor(packed := io.BytesIO(), "wb") as file:
            file.write(content)
        content = packed.getvalue()
    write_whole(path, content)


def _unpacked(path: Path, packed: bytes, suffix: str) -> bytes:
    """Decompress, but stop with an error once the output is implausibly large for its input."""
    chunks = []
    size = 0
    limit = TUNING.max_unchecked_bytes
    try:
        with COMPRESSORS[suffix](stream := io.BytesIO(packed)) as file:
            while size <= limit and (chunk := file.read(TUNING.unpacking_chunk_bytes)):
                chunks.append(chunk)
                size += len(chunk)
                limit = max(limit, TUNING.max_compression_ratio * stream.tell())
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise FormatError(f"{path}: the compressed file is truncated or damaged: {error}") from None
    is_suspect = size > TUNING.max_compression_ratio * len(packed)
    if size > limit or (is_suspect and sum(map(_word_count, chunks)) > TUNING.max_unchecked_words):
        raise FormatError(
            f"{path}: it unpacks to over {TUNING.max_compression_ratio} times its size; "
            "if that is right, unpack it first"
        )
    return b"".join(chunks)


def _word_count(chunk: bytes) -> int:
    """Count the runs of letters and digits, and the signs, which are words in an LP file."""
    in_word = IS_LETTER_OR_DIGIT[np.frombuffer(chunk, np.uint8)]
    runs = int(np.count_nonzero(in_word[1:] > in_word[:-1]))
    return runs + chunk.count(b"+") + chunk.count(b"-")


def _wide_encoding(content: bytes) -> str | None:
    """Recognize UTF-16 or UTF-32 by its mark, or UTF-16 by the zero bytes of its ASCII text."""
    for mark, encoding in BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in content[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else None


def normalize_text(content: bytes) -> bytes:
    """Replace what only looks like a space or a minus, which would become part of a name."""
    content = content.rstrip(DOS_END_OF_FILE)
    if content.isascii():
        return content
    for pasted, typed in REPLACEMENTS.items():
        content = content.replace(pasted, typed)
    return LATIN_NO_BREAK_SPACE.sub(lambda spaces: b" " * len(spaces[0]), content)


def decoded(raw: bytes) -> str:
    """Decode as UTF-8 if that is valid, and otherwise as Latin-1, which takes any bytes."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
