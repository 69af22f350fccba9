"""The report's figures, from outcomes whose means can be worked out by hand."""

from dataclasses import asdict

import pytest

from bench import table
from bench.report import tables
from bench.report.measuring import LARGE


def claim(seconds, verdict="solved", reason=""):
    return table.Outcome("optimal", verdict, reason, seconds, 1)


def row(ours, peer):
    return {"largeopt": claim(ours), "without-mkl": claim(2 * ours), "piqp": peer}


def test_the_headline_leaves_out_what_cannot_be_rebuilt():
    rows = {"bas1lp.mps": row(1, claim(32)), "world.mps": row(1, claim(0.64))}
    rows["me-ecoli.mps"] = row(1, claim(0.01))
    parts = {name: {} for name in LARGE}
    parts["lp-field"] = {name: {s: asdict(o) for s, o in r.items()} for name, r in rows.items()}
    parts["qp-large"] = {"boyd1.qps": parts["lp-field"]["bas1lp.mps"]}
    parts["nlp-large"] = {"rocket-6400.nl": parts["lp-field"]["world.mps"]}
    # The first ratio is capped: sqrt(25 * 0.64) is 4, and sqrt(16 * 0.32) is 2.3.
    assert tables.headline(parts).splitlines()[2].endswith("| 2 of 2 | **4.0** | 2.3 | 1 |")


def test_a_profile_counts_a_peers_claim_but_only_our_checked_answer():
    pytest.importorskip("matplotlib")
    from bench.report.plots import profile

    stopped = table.Outcome("time_limit", "unsolved", "", 0.5, 0)
    rows = [row(1, claim(3, "wrong")), row(2, claim(1)), row(1, stopped)]
    rows.append({"largeopt": claim(1, "wrong"), "piqp": claim(5)})
    assert (profile("largeopt", rows), profile("piqp", rows)) == ([1, 1, 2], [1, 1, 3])
