"""Files that promise too much, and expressions that go very deep."""

import gzip
import subprocess
import sys

import numpy as np
import pytest

import largeopt as lo
from tests.formats.test_nl import header

DEPTH = 100_000
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
import largeopt as lo

for path in sys.argv[1:]:
    try:
        lo.read(path)
    except lo.LargeoptError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it needs a cap on memory")
def test_huge_promises_are_refused_within_2_gb(file_with):
    body, zeros = "O0 0\nn0\nb\n3\n3\n", gzip.compress(bytes(1 << 24))
    files = {
        "variables.nl": header(n=10**12) + body,
        "fewer.nl": header(n=10**9) + body,
        "rows.nl": header(m=10**12) + body,
        "objectives.nl": header(objectives=10**12) + body,
        "defined.nl": header(defined=10**12) + body,
        "binary.nl": header(n=10**12, kind="b") + "b3",
        "sum.nl": header() + "O0 0\no54\n1000000000000\nv0\n",
        "bomb.mps.gz": zeros * 1000,
        "words.mps.gz": gzip.compress(b"NAME\nROWS\n") + gzip.compress(b"a\n" * (1 << 19)) * 120,
        "twice.mps.gz": gzip.compress(zeros * 1000),
    }
    paths = [file_with(name, content) for name, content in files.items()]
    command = [sys.executable, "-c", CAPPED, *paths]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    lines = done.stdout.splitlines()
    assert len(lines) == len(paths), done.stderr
    assert all(line.startswith(str(path)) for line, path in zip(lines, paths, strict=True))


def test_a_deep_nl_expression(file_with):
    text = header(n=1) + "O0 0\n" + "o16\n" * DEPTH + "o46\nv0\nx1\n0 3\nb\n3\n"
    assert lo.solve(lo.read(file_with("a.nl", text))).x == pytest.approx([np.pi])


def test_a_long_loop_of_sums():
    model, total = lo.Model(), 0.0
    x = model.variables(10)
    for k in range(DEPTH):
        total = total + (x[k % 10] - k % 10) ** 2
    model.minimize(total)
    np.testing.assert_allclose(lo.solve(model).x, np.arange(10), atol=1e-6)


def test_a_long_loop_of_products():
    model = lo.Model()
    x, power = model.variables(start=0.5), 1.0
    factor = 1 + x / DEPTH
    for _ in range(DEPTH):
        power = power * factor
    model.minimize(power - 3 * x)
    assert lo.solve(model).x == pytest.approx([np.log(3)], abs=1e-3)


@pytest.mark.parametrize(("start", "name"), [(b"\x28\xb5\x2f\xfd", "unzstd"), (b"PK\3\4", "unzip")])
def test_another_packer_is_named(file_with, start, name):
    with pytest.raises(lo.LargeoptError, match=name):
        lo.read(file_with("a.mps.zst", start + bytes(20)))


def test_a_sound_file_that_packs_very_well_is_read(file_with):
    text = b"ROWS\n N cost\nCOLUMNS\n x cost 1\n" + b" " * (20 << 20) + b"\nENDATA"
    assert lo.read(file_with("a.mps.gz", gzip.compress(text))).shape == (0, 1)
