"""Fetching, from a server on this machine that has the sources' paths and formats."""

import bz2
import csv
import gzip
import hashlib
import io
import threading
import zipfile
from dataclasses import astuple, fields
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from click.testing import CliRunner

import largeopt as lo
from bench import manifest
from bench.fetch.__main__ import main
from bench.fetch.jump import read_jump
from bench.fetch.recipes import CONVERSIONS
from bench.models import MODELS
from largeopt.modelling.model import as_problem

# Minimize -x - y with 2x + 2y <= 3, which gives -1.5, or -1 if the variables stay integer.
MPS = b"""NAME
ROWS
 N cost
 L cap
COLUMNS
 M 'MARKER' 'INTORG'
 x cost -1 cap 2
 y cost -1 cap 2
 M 'MARKER' 'INTEND'
RHS
 rhs cap 3
BOUNDS
 UP b x 4
 UP b y 4
ENDATA
"""
CHECKSUM = hashlib.sha256(MPS).hexdigest()
# The row c bounds x[7] by 2, and b[3] rises to 1/2. So x[1] is 3 and the objective is 1 - 1/2.
JUMP = """using JuMP
m = Model()
@variable(m, objvar)
x_Idx = Any[1, 7]
@variable(m, x[x_Idx])
b_Idx = Any[3]
@variable(m, b[b_Idx])
setlowerbound(x[1], 0.1)
setcategory(b[3], :Bin)
@NLconstraint(m, a, -( (-3+x[1])^2+ (x[7]-3)^2)+b[3]+objvar == 0.0)
@NLconstraint(m, b, sqrt(1.0e-1+b[3]*2)-0*x[1] <= 1.0488088481701516)
@constraint(m, c, -2*x[7] >= -4.0)
@objective(m, Min, objvar)
"""


def matlab(**arrays):
    scipy.io.savemat(stream := io.BytesIO(), arrays)
    return stream.getvalue()


def zipped(content):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("note", "short")
        archive.writestr("a.qps", content)
    return stream.getvalue()


LP = matlab(A=sp.csc_array([[1.0, 1]]), b=[[3]], c=[[1], [2]], lo=[[0], [0]], hi=[[2], [1e308]])
QP = matlab(
    P=2 * sp.eye_array(2, format="csc"),
    q=np.zeros((2, 1), np.uint8),
    r=5,
    A=sp.csc_array([[1.0, 1], [1, 0], [0, 1]]),
    l=[[4], [-1e20], [0]],
    u=[[1e20], [1], [1e20]],
)


@pytest.fixture
def site(tmp_path, monkeypatch):
    """The served folder, and a function that fetches some entries from there."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (served := tmp_path / "served").mkdir()
    handler = partial(SimpleHTTPRequestHandler, directory=served)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

        def fetch(listed, *words):
            with (tmp_path / "list.csv").open("w", newline="") as file:
                head = [field.name for field in fields(manifest.Entry)]
                csv.writer(file).writerows([head, *map(astuple, listed)])
            flags = ["--into", tmp_path / "sets", "--manifest", tmp_path / "list.csv", *words]
            address = f"http://127.0.0.1:{server.server_port}"
            return CliRunner().invoke(main, [*map(str, flags), "--server", address])

        yield served, fetch
        server.shutdown()


def entry(recipe, file="a.mps.gz", variables=2, source="a source"):
    return manifest.Entry("some", file, variables, 1, "optimal", -1.5, CHECKSUM, recipe, source)


def listed_files(tmp_path):
    with (tmp_path / "sets" / "some" / "reference.csv").open() as file:
        return [row["file"] for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("recipe", "content", "objective"),
    [
        ("relaxed", bz2.compress(MPS), -1.5),
        ("relaxed", zipped(MPS), -1.5),
        ("matlab-lp", LP, 4),
        ("matlab-qp", QP, 15),
        ("jump", JUMP.encode(), 0.5),
    ],
    ids=["bzip2", "zip", "matlab-lp", "matlab-qp", "jump"],
)
def test_a_conversion_keeps_the_optimum(site, tmp_path, recipe, content, objective):
    pytest.importorskip("highspy")
    served, fetch = site
    (served / "a source").write_bytes(content)
    wanted = entry(recipe, "a.nl.gz", 3) if recipe == "jump" else entry(recipe)
    assert fetch([wanted]).exit_code == 0
    result = lo.solve(lo.read(tmp_path / "sets" / "some" / wanted.file))
    assert result.status == "optimal" and result.objective == pytest.approx(objective, abs=1e-6)


@pytest.mark.parametrize(
    ("wanted", "content", "cause"),
    [
        (entry("copy"), MPS + b" ", "its checksum is"),
        (entry("copy"), gzip.compress(MPS)[:-9], "damaged"),
        (entry("copy", source="elsewhere"), MPS, "404"),
        (entry("jump", variables=4), JUMP.encode(), "it has 3 variables and 1 rows"),
        (entry("jump"), b"<html>Sign in</html>", "no instance of MINLPLib"),
    ],
    ids=["changed", "cut", "missing", "other size", "a page"],
)
def test_a_bad_file_is_named_and_not_kept_and_the_rest_is(site, tmp_path, wanted, content, cause):
    served, fetch = site
    (served / "a source").write_bytes(content)
    (served / "good").write_bytes(gzip.compress(MPS))
    outcome = fetch([wanted, entry("copy", "b.mps.gz", source="good")])
    assert outcome.exit_code == 1 and "some/a.mps.gz" in outcome.output and cause in outcome.output
    assert listed_files(tmp_path) == ["b.mps.gz"]
    assert len(list((tmp_path / "sets" / "some").iterdir())) == 2


def test_a_second_run_keeps_the_files_and_a_local_folder_adds_the_others(site, tmp_path):
    served, fetch = site
    (served / "a source").write_bytes(MPS)
    listed = [entry("copy"), entry("", "b.mps.gz")]
    assert "1 of 2; 1 cannot be rebuilt" in fetch(listed).output
    (served / "a source").unlink()
    assert fetch(listed).exit_code == 0

    (local := tmp_path / "local" / "some").mkdir(parents=True)
    (local / "b.mps.gz").write_bytes(gzip.compress(MPS + b" "))
    assert "its checksum is" in fetch(listed, "--local", local.parent).output
    (local / "b.mps.gz").write_bytes(gzip.compress(MPS))
    assert fetch(listed, "--local", local.parent).exit_code == 0
    assert fetch(listed[:1]).exit_code == 0
    assert listed_files(tmp_path) == ["a.mps.gz", "b.mps.gz"]


def test_an_unknown_set_is_refused(site):
    assert "there is no set other, only some" in site[1]([entry("copy")], "other").output


def test_the_expressions_of_jump_have_the_values_that_python_gives():
    random = np.random.default_rng(0)

    def expression(depth):
        if not depth:
            return random.choice(["x[1]", "x[2]", "2.5e-1*x[1]", "x[2]^2", "x[1]^(-0.5)"])
        forms = ["{}+{}", "{}-{}", "{}*{}", "{}/x[1]-{}", "(-{})*({})", "exp(cos({}))+({})^2"]
        return random.choice(forms).format(expression(depth - 1), expression(depth - 1))

    bodies = [f"{expression(depth % 4)}-x[1]*x[2]" for depth in range(60)]
    rows = "".join(f"@NLconstraint(m, e, {body} <= 0.0)\n" for body in bodies)
    problem = as_problem(read_jump(f"x_Idx = Any[1, 2]\n{rows}@objective(m, Max, objvar)"))
    x = np.array([0.0, 0.7, -1.3])
    expected = [eval(body.replace("^", "**"), vars(np), {"x": x}) for body in bodies]
    np.testing.assert_allclose(problem.functions.values(x)[1], expected, rtol=1e-12, atol=1e-12)
    assert problem.maximize


def test_the_manifest_has_only_recipes_that_exist():
    listed = manifest.entries()
    assert {entry.recipe for entry in listed} == {"", "copy", "model", *CONVERSIONS}
    assert {entry.name for entry in listed if entry.recipe == "model"} == set(MODELS)


def test_the_manifest_describes_the_sets(problems):
    for wanted in manifest.entries()[::7]:
        content = gzip.decompress((problems / wanted.set / wanted.file).read_bytes())
        assert hashlib.sha256(content).hexdigest() == wanted.sha256, wanted.file
        reference = ",".join(getattr(wanted, column) for column in manifest.REFERENCE_COLUMNS)
        assert reference in (problems / wanted.set / "reference.csv").read_text().splitlines()
