"""Known answers: the small cases here, and a sample of the public sets if they are at hand."""

import csv

import pytest

import largeopt as lo
from tests.support import DATA


def references(folder):
    with (folder / "reference.csv").open() as file:
        return {row["file"]: row for row in csv.DictReader(file)}


def assert_as_referenced(folder, row, backend="auto"):
    if row["status"] == "refused":
        with pytest.raises(lo.LargeoptError, match="not supported"):
            lo.read(folder / row["file"])
        return
    result = lo.solve(lo.read(folder / row["file"]), backend=backend, relax_integers=True)
    assert result.status == row["status"], row["file"]
    if row["objective"]:
        assert result.objective == pytest.approx(float(row["objective"]), rel=1e-5, abs=1e-6), row[
            "file"
        ]


@pytest.mark.parametrize("name", references(DATA / "small"))
def test_small(name, backend):
    assert_as_referenced(DATA / "small", references(DATA / "small")[name], backend)


@pytest.mark.parametrize("name", ["formats", "netlib-infeasible"])
def test_whole_sets(problems, name):
    for row in references(problems / name).values():
        assert_as_referenced(problems / name, row)


@pytest.mark.parametrize(
    "name",
    [
        *(f"netlib/{stem}.mps.gz" for stem in ("afiro", "25fv47", "greenbea", "israel", "perold")),
        *(f"maros-meszaros/{stem}.qps.gz" for stem in ("aug3dcqp", "qpilotno")),
        *(f"cute/{stem}.nl.gz" for stem in ("airport", "catena", "hs106")),
    ],
)
def test_samples_on_each_backend(problems, name, backend):
    path = problems / name
    assert_as_referenced(path.parent, references(path.parent)[path.name], backend)


@pytest.mark.parametrize("name", ["etamacro.mps.gz", "sierra.mps.gz"])
def test_path_following_resolves_tiny_reduced_costs(problems, name):
    """They are smaller than the static regularization, so the solves must be refined."""
    result = lo.solve(lo.read(problems / "netlib" / name), method="path-following")
    expected = float(references(problems / "netlib")[name]["objective"])
    assert result.status == "optimal" and result.objective == pytest.approx(expected, rel=1e-6)


def test_fluxes_far_below_their_bounds(problems):
    """In the units that its bounds suggest, the iterates jam. That must be noticed early."""
    result = lo.solve(lo.read(problems / "lp-field" / "ec-human.mps.gz"))
    assert result.status == "optimal" and result.iterations < 250
    assert result.objective == pytest.approx(0.02055743981, rel=1e-5)
