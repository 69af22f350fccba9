"""The part of a result that one rank holds, and how the parts make up the whole."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from largeopt.core.names import JoinedNames, NameRun
from largeopt.runtime.jit import Floats


class Part(NamedTuple):
    """Says which part a result is. Every part begins with the same shared and linking entries."""

    rank: int
    ranks: int
    blocks: range
    shared: int
    linking: int


def joined(vectors: Sequence[Floats], border: int) -> Floats:
    """The whole vector, from those of all ranks. Each begins with the same `border` entries."""
    return np.concatenate([vectors[0], *(vector[border:] for vector in vectors[1:])])


def joined_names(parts: Sequence[Sequence[str]], border: int) -> JoinedNames:
    """Do as `joined` does, for names."""
    return JoinedNames(
        NameRun("", names, range(border if rank else 0, len(names)))
        for rank, names in enumerate(parts)
    )
