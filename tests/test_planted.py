from dataclasses import replace

import pytest

from bench.planted import verdict
from bench.planted.runs import drawn, solved, worst_condition
from largeopt.solving import METHODS


def test_the_default_finds_nearly_all_and_claims_nothing_wrong(backend):
    first = 100 * len(backend) + ord(backend[0])
    verdicts = [verdict(seed, "auto", backend)[0] for seed in range(first, first + 50)]
    assert "wrong" not in verdicts and verdicts.count("solved") >= 48


@pytest.mark.parametrize("method", METHODS)
def test_no_method_makes_a_wrong_claim(method):
    verdicts = [verdict(seed, method, "qdldl")[0] for seed in range(10)]
    assert "wrong" not in verdicts and "solved" in verdicts


@pytest.mark.parametrize("name", ["x", "y", "z"])
def test_the_judge_sees_a_small_error(name):
    seed = next(s for s in range(1000) if drawn(s)[2] == ["lp"] and drawn(s)[0].status == "optimal")
    (problem, units, _), result = drawn(seed), solved(seed)
    assert worst_condition(problem, units, result)[1] <= 1
    spoiled = replace(result, **{name: getattr(result, name) + 1e-3})
    assert worst_condition(problem, units, spoiled)[1] > 1


def test_a_weakly_active_bound_behind_a_far_origin_is_reached():
    # Its slack and its multiplier vanish together, so their product alone says little.
    assert verdict(4567, "augmented-lagrangian", "qdldl")[0] == "solved"


def test_sqp_gives_up_where_its_damping_overflows():
    assert solved(8389, "sqp", "qdldl", time_limit=60).status != "time_limit"


def test_a_step_that_takes_every_product_to_zero_is_shortened():
    assert verdict(350, "predictor-corrector", "superlu")[0] == "solved"


def test_a_ray_is_not_followed_from_a_point_so_far_out_that_steps_are_lost():
    assert verdict(763, "multiplier-function", "qdldl")[0] != "wrong"


def test_huge_curvature_does_not_excuse_a_slack():
    # A variable of size 3e-8 is in no row, and its bound is only weakly active.
    assert verdict(8992, "predictor-corrector", "supernodal")[0] == "solved"


@pytest.mark.parametrize("seed", [1656, 2524, 4322, 9936])
def test_idle_attempts_do_not_hold_up_a_claim_of_infeasibility(seed):
    assert verdict(seed, "auto", "qdldl")[0] == "solved"


@pytest.mark.parametrize("seed", [106, 318, 390, 538])
def test_a_long_solve_of_a_convex_problem_is_examined_for_a_ray_or_a_contradiction(seed):
    assert verdict(seed, "interior-point", "qdldl")[0] == "solved"
