"""A quick part of the generated trials. `make validate` runs them all."""

import numpy as np
import pytest
from generated import verdict
from generated.choices import CHOICES, Plan, every_pair, faults, plans, refusals
from generated.world import World

# Between them they have every design, every way to code time, and most outcomes and options.
QUICK = [
    "parallel; skewed; by the last outcome; baseline score; "
    "labels; copy_reference; unstructured; changing",
    "three arms; grades; by chance; age with gaps; days that vary; by; intercept; steady",
    "unequal allocation; unequal spread; none; age; dates; standardised; intercept; steady",
    "added arm; logged costs; by chance; none; years; ratio; ar1; steady",
    "cluster; events; none; trait of the clinic; weeks; odds_ratio; intercept; steady",
    "partly nested; normal; by chance; undeclared attendance; line; delivered; slope; steady",
    "rolling groups; normal; by the last outcome; age, dropping gaps; "
    "weeks; delta; intercept; steady",
    "sessions over time; censored; by chance; age; dates; times; intercept; steady",
    "crossover; overdispersed days; none; none; labels; windows; intercept; steady",
    "closed wedge; normal; by chance; attendance; weeks; change_from; intercept; steady",
    "open wedge; overdispersed counts; none; age; labels; times; intercept; steady",
    "parallel; normal; by the last outcome; age; labels; jump_by_rubin; intercept; steady",
    "three arms; normal; by chance; stopping treatment; weeks; pooled; intercept; steady",
    "cluster; normal; by chance; age; days that vary; historical; intercept; steady",
    "parallel; costs; by chance; none; years; fall; intercept; steady",
    "cross-sections; costs; none; none; no plan; zero; intercept; steady",
    "cross-sections; normal; none; none; dates; none; intercept; steady",
    "crossover; normal; by chance; none; weeks; jump_to_reference; intercept; steady",
]


@pytest.mark.parametrize(
    "plan",
    [Plan(*text.split("; ")) for text in QUICK],
    ids=lambda plan: f"{plan.design}-{plan.outcome}",
)
def test_a_trial_ends_right_or_warned_or_refused(plan):
    assert all(value in CHOICES[name] for name, value in plan._asdict().items())
    found = verdict.judge(plan, seed=1)
    assert found["verdict"] in (verdict.RIGHT, verdict.WARNED, verdict.REFUSED), found
    assert (found["verdict"] == verdict.REFUSED) == bool(refusals(plan))


def test_the_whole_list_has_every_pair_of_choices():
    every = plans(seed=1)
    assert set().union(*(plan.pairs() for plan in every)) == every_pair()
    running = [plan for plan in every if not refusals(plan)]
    assert len(running) >= 300 and sum(not faults(plan) for plan in running) >= 200


def test_the_truth_and_its_error_are_the_closed_forms():
    """The score falls by 0.5, in units of 8; subjects have an SD of 4 and visits one of 3."""
    plan = Plan("parallel", "normal", "none", "none", "weeks", "none", "intercept", "steady")
    truth, error = World.drawn(plan, np.random.default_rng(0)).truth()
    assert truth == pytest.approx(-4)
    assert error == pytest.approx(5 * (2 / 48) ** 0.5, rel=0.03)


def test_a_wrong_effect_would_be_found(monkeypatch):
    monkeypatch.setattr(World, "truth", lambda world: (4.0, 1.0))
    plan = Plan("parallel", "normal", "none", "none", "weeks", "none", "intercept", "steady")
    assert verdict.judge(plan, seed=1)["verdict"] in (verdict.SILENT, verdict.OTHER_CAUSE)
