"""A damaged file gives a problem or a clear error, and nothing else."""

import numpy as np
import pytest

import largeopt as lo
from largeopt.formats.reading import READERS
from tests.formats import test_lp, test_mps, test_nl


@pytest.mark.parametrize(
    ("suffix", "content"),
    [
        (".mps", test_mps.FULL.encode()),
        (".lp", test_lp.FULL.encode()),
        (".nl", test_nl.TEXT.encode()),
        (".nl", test_nl.binary("<")),
    ],
    ids=["mps", "lp", "nl", "binary nl"],
)
def test_random_damage(suffix, content):
    random, refused = np.random.default_rng(0), 0
    for _ in range(500):
        damaged = bytearray(content)
        for _ in range(random.integers(1, 4)):
            at, source = random.integers(len(damaged), size=2)
            piece = content[source : source + random.integers(12)] if at % 3 else random.bytes(1)
            damaged[at : at + random.integers(6)] = piece
        try:
            problem = READERS[suffix]("damaged", bytes(damaged))
        except lo.LargeoptError as error:
            assert str(error).startswith("damaged")
            refused += 1
        else:
            assert problem.functions.values(np.ones(problem.shape[1]))[1].size == problem.shape[0]
    assert 100 < refused < 500
