import csv
import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from largeopt.cli import main
from tests.support import DATA

SMALL = DATA / "small"


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def test_solve_logs_and_says_where_the_time_went():
    command = [sys.executable, "-m", "largeopt", "solve", SMALL / "redundant-equalities.nl"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert all(word in done.stdout for word in ("iter", "status      optimal", "factorizations"))


def test_json_keeps_every_field_of_format_1(tmp_path):
    assert run("solve", SMALL / "second-free-row.mps", "--json", tmp_path / "a.json").exit_code == 0
    written, sample = (
        json.loads(p.read_text()) for p in (tmp_path / "a.json", DATA / "result-1.json")
    )
    assert written.keys() >= sample.keys()
    for key in ("format_version", "status", "objective", "x", "y", "z", "certificate"):
        assert written[key] == pytest.approx(sample[key], abs=1e-7)


def test_json_stays_valid_when_numbers_are_not(file_with, tmp_path):
    text = (SMALL / "step-leaves-domain.nl").read_text().replace("b\n3\n", "b\n1 -9\n")
    assert run("solve", file_with("a.nl", text), "--json", tmp_path / "a.json").exit_code == 1
    written = json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)
    assert (written["status"], written["objective"]) == ("evaluation_error", None)


def test_the_solution_lists_names_as_text(file_with, tmp_path):
    text = 'ROWS\n N c\n G a,"b\nCOLUMNS\n =SUM(A1) c 2 a,"b 4\nRHS\n r a,"b 8\nENDATA\n'
    assert run("solve", file_with("a.mps", text), "--solution", tmp_path / "a.csv").exit_code == 0
    assert list(csv.reader((tmp_path / "a.csv").read_text().splitlines())) == [
        ["kind", "name", "value", "dual"],
        ["variable", "'=SUM(A1)", "2.0", "0.0"],
        ["row", 'a,"b', "8.0", "0.5"],
    ]


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ([SMALL / "barely-infeasible.mps"], 1, "infeasible"),
        ([SMALL / "redundant-equalities.nl", "--max-iter", 0], 1, "iteration_limit"),
        (["missing.mps"], 2, "missing.mps: No such file"),
        ([SMALL / "reference.csv"], 2, "line 1"),
        ([SMALL / "empty-row.qps", "--backend", "qdld"], 2, "Did you mean 'qdldl'"),
        ([SMALL / "empty-row.qps", "--time-limt", 5], 2, "--time-limit"),
        ([SMALL / "empty-row.qps", "--json", "no/such/folder.json"], 2, "cannot be written"),
    ],
)
def test_exit_codes(arguments, code, words):
    result = run("solve", *arguments)
    assert result.exit_code == code and words in result.output


def test_the_problem_file_is_not_overwritten(file_with):
    path = file_with("a.qps", text := (SMALL / "empty-row.qps").read_text())
    assert run("solve", path, "--json", path).exit_code == 2 and path.read_text() == text


def test_demo(backend):
    result = run("demo", "--size", 2000, "--backend", backend)
    assert result.exit_code == 0 and "2,048 variables" in result.output and backend in result.output


def test_backends_says_how_to_get_a_missing_one(monkeypatch):
    monkeypatch.setitem(sys.modules, "pypardiso", None)
    monkeypatch.delitem(sys.modules, "largeopt.backends.pardiso", raising=False)
    lines = run("backends").output.splitlines()
    assert lines[1].split() == ["pardiso", "missing"] and lines[4].split()[:3] == [
        "qdldl",
        "installed",
        "qdldl",
    ]
    assert any("pip install pypardiso" in line for line in lines)


def test_a_name_that_the_terminal_cannot_show(tmp_path, monkeypatch):
    (tmp_path / "a.lp").write_text("min x\nst\n 行: x <= -1\nend", encoding="utf-8")
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    command = [sys.executable, "-m", "largeopt", "solve", "a.lp", "--json", "a.json", "-q"]
    assert rb"\u884c" in subprocess.run(command, cwd=tmp_path, capture_output=True).stdout
    assert json.loads((tmp_path / "a.json").read_bytes())["status"] == "infeasible"
