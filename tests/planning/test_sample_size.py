"""The search against closed forms. Where a closed form stands in for the fits, it can be long."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import stanmm as sm
from stanmm.posterior.planning.power_curve import PowerCurve, resampled_curves
from stanmm.study import short_fit
from stanmm.study.replicate import Replicate

RUN = {"workers": 1, "engine": "embedded", "progress": False}
LAYOUT = {"subject": "id", "arm": "arm", "reference": "usual"}


def pilot(formula, clinic_sd):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": range(80), "clinic": np.arange(80) // 5})
    data["arm"] = np.where(data["clinic"] % 2, "new", "usual")
    data["y"] = rng.normal(50 + clinic_sd * np.repeat(stats.norm.ppf(np.arange(1, 9) / 9), 10), 10)
    settings = {"seed": 1, "chains": 1, "draws": 500, "engine": "embedded", "progress": False}
    return sm.Model(formula, **LAYOUT).fit(data, **settings)


@pytest.fixture(scope="module")
def fit():
    return pilot("y ~ arm", 0)


def t_power(effect, error, df):
    return stats.nct.sf(stats.t.ppf(0.975, df), df, effect / error)


@pytest.fixture
def by_t_test(monkeypatch):
    """Analyses each trial by the t test of its subjects' or clinics' means, and lists them."""
    calls = []

    def analyse(self, model, trial, sampler):
        visits, rule = trial.visits, self.rule
        unit = "clinic" if "clinic" in visits else "id"
        means = visits.groupby(["arm", unit], observed=True)["y"].mean()
        test, gap = stats.ttest_ind(means["new"], means["usual"]), means["new"].mean()
        gap -= means["usual"].mean()
        sd, ((name, truth),) = gap / test.statistic, trial.truth.items()
        bound = rule.gain(gap) - stats.t.ppf(rule.probability, test.df) * sd
        calls.append({"name": name, "truth": truth, "mean": gap, "sd": sd, "bound": bound})
        row = {"luck": rule.sign * trial._luck, "groups": trial.groups, "subjects": len(visits)}
        return Replicate("", [calls[-1] | row | {"warned": False}])

    monkeypatch.setattr(short_fit.ShortFit, "__call__", analyse)
    return calls


def test_two_arms_match_the_t_test(fit, tmp_path):
    sd = np.median(fit.draws["sigma"])
    exact = optimize.brentq(lambda n: t_power(5, 2 * sd / n**0.5, n - 2) - 0.8, 10, 1000)
    plan = sm.sample_size(fit, -7, threshold=-2, trials=30, **RUN)
    assert plan.subjects == pytest.approx(exact, rel=0.2) and plan.subjects % 2 == 0
    assert plan.interval[0] <= plan.subjects <= plan.interval[1]
    assert set(plan.trials.groupby("null")["truth"].mean()) == {-7, -2}
    assert plan.false_positive_rate < 0.08 and "P(effect < -2) > 0.975" in repr(plan)
    plan.plot().save(tmp_path / "power.png", dpi=40, verbose=False)


@pytest.mark.slow
def test_power_levels_off_with_fixed_clinics_and_a_search_resumes(by_t_test, tmp_path):
    fit, settings = pilot("y ~ arm + (1 | clinic)", 12), {"groups": 8, "trials": 30, **RUN}
    between = np.median(fit.quantities["sd[clinic]"])
    with pytest.warns(sm.FitWarning, match="With 8 groups the power levels off"):
        plan = sm.sample_size(fit, between, most_subjects=3000, out=tmp_path, **settings)
    assert plan.subjects is None and "No size" in repr(plan)
    last = plan.curve.iloc[-1]
    assert last["power"] == pytest.approx(t_power(1, 2 / 8**0.5, 6), abs=0.03 + 4 * last["mcse"])
    by_t_test.clear()
    again = sm.sample_size(fit, between, most_subjects=3000, out=tmp_path, **settings)
    assert not by_t_test
    pd.testing.assert_frame_equal(again.curve, plan.curve)


@pytest.mark.slow
def test_a_cluster_trial_matches_the_design_effect(by_t_test):
    fit = pilot("y ~ arm + (1 | clinic)", 6)
    between, within = (np.median(fit.quantities[name]) ** 2 for name in ("sd[clinic]", "sigma"))
    error = 2 * (within + 5 * between) ** 0.5
    exact = optimize.brentq(lambda n: t_power(6, error / n**0.5, n / 5 - 2) - 0.8, 20, 2000)
    plan = sm.sample_size(fit, 6, trials=60, **RUN)
    assert plan.subjects == pytest.approx(exact, rel=0.12)
    assert plan.groups == 2 * -(-plan.subjects // 10)


@pytest.mark.slow
def test_other_processes_give_the_same_plan(fit):
    here, there = (
        sm.sample_size(fit, 5, sizes=[60], trials=30, **RUN | {"workers": n}) for n in (1, 2)
    )
    pd.testing.assert_frame_equal(here.trials, there.trials)


@pytest.mark.slow
def test_assurance_is_power_averaged_over_the_posterior(fit, by_t_test):
    effects, sd = fit.draws["beta"][:, 1], fit.draws["sigma"]
    exact = t_power(effects - effects.mean() + 4, 2 * sd / 300**0.5, 298).mean()
    plan = sm.sample_size(fit, 4, assurance=0.6, sizes=[300], trials=30, **RUN)
    assert plan.curve["assurance"].item() == pytest.approx(exact, abs=0.05)
    assert t_power(4, 2 * sd.mean() / 300**0.5, 298) > exact + 0.1


def test_the_curve_does_not_assume_calibration_and_its_error_is_right():
    """Estimates are biased and a third more variable than their SDs say, and luck explains part."""
    rng, sizes, at = np.random.default_rng(0), np.repeat([70, 100, 140], 40), np.array([100])

    def fits():
        luck, sd = rng.normal(size=len(sizes)), 10 / sizes**0.5
        error = 0.4 + 1.33 * (0.8 * luck + 0.6 * rng.normal(size=len(sizes)))
        columns = {"subjects": sizes, "sd": sd, "luck": luck, "bound": 2.5 + sd * (error - 1.96)}
        return pd.DataFrame(columns).assign(gain=2.5)

    gain = np.array([2.5])
    found = np.array([PowerCurve(fits())(at, gain)[0] for _ in range(200)])
    assert found.mean() == pytest.approx(stats.norm.cdf((2.9 - 1.96) / 1.33), abs=0.007)
    assert resampled_curves(fits(), at, gain, 200, rng).std() == pytest.approx(found.std(), rel=0.4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"power": 80}, "between 0 and 1"),
        ({"power": 0.8, "assurance": 0.7}, "not both"),
        ({"effect": 0}, "not beyond the threshold"),
        ({"better": "lower"}, "where lower is better"),
        ({"effect": -5, "threshold": 2}, "set threshold = -2"),
        ({"effect": 0.05}, "raise most_subjects"),
        ({"effect": 1, "assurance": 0.95}, "is only 0.[67]"),
        ({"sizes": [100, -1]}, "whole number"),
        ({"groups": 4}, "no membership or session term"),
        ({"drawz": 100}, "drawz"),
    ],
)
def test_bad_requests(fit, settings, message):
    with pytest.raises(sm.InputError, match=message):
        sm.sample_size(fit, **{"effect": 5} | settings)
