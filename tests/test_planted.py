import pytest

from bench.planted import verdict
from largeopt.solve import METHODS


def test_the_default_settles_every_one(backend):
    first = 100 * len(backend) + ord(backend[0])
    assert {verdict(seed, "auto", backend) for seed in range(first, first + 40)} == {("solved", "")}


@pytest.mark.parametrize("method", METHODS)
def test_no_method_makes_a_wrong_claim(method):
    verdicts = [verdict(seed, method, "qdldl")[0] for seed in range(12)]
    assert "wrong" not in verdicts and "solved" in verdicts


@pytest.mark.parametrize("seed", [383, 5903], ids=["objective", "rows"])
def test_what_cancels_far_along_a_flat_direction_is_not_trusted(seed):
    assert verdict(seed, "auto", "qdldl") == ("solved", "")
