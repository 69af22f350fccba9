"""The limits that apply when a file is read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FormatTuning:
    """The tuning constants of the readers."""

    # A small compressed file can be made to fill all memory. Real problem files shrink 5 to 50
    # times, so one is refused if it unpacks to more than these bytes and also by more than this
    # ratio.
    max_unchecked_bytes: int = 128 << 20
    max_compression_ratio: int = 200

    # Reading takes about 60 bytes for each word, however short. So a file that unpacks by more than
    # that ratio is also refused if it has more words than this.
    max_unchecked_words: int = 8_000_000

    # A file is unpacked this many bytes at a time, so that those limits are checked as it grows.
    unpacking_chunk_bytes: int = 1 << 24

    # A damaged file can hold a word of any length. A message repeats only this many characters.
    max_quoted_characters: int = 60


TUNING = FormatTuning()
