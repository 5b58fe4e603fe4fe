"""A simulated trial is like the fitted one, checked on its tables alone."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stanmm as sm
from stanmm.model.design import Design
from stanmm.posterior.planning.trials import TrialMaker

ROOT = Path(__file__).parents[2]
SHORT = {"seed": 1, "chains": 1, "warmup": 80, "draws": 60, "engine": "embedded", "progress": False}
LAYOUT = {"subject": "id", "time": "week", "arm": "arm", "reference": "usual"}


def pilot():
    """Two treated to one control, who are older by bad luck. Only the treated drop out."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(range(90), 3), "week": [0, 4, 8] * 90})
    treated = data["id"] < 60
    data["arm"] = np.where(treated, "new", "usual")
    data["age"] = rng.normal(40, 5, 90)[data["id"]] + 8 * ~treated
    data["group"] = (data["id"] // 10).where(treated)
    groups = rng.normal(0, 1.5, 9)[data["id"] // 10] * treated
    level = 0.1 * (data["age"] - 43) + groups + rng.normal(size=270)
    data["y"] = (20 + level + treated).mask((data["week"] == 8) & treated & (data["id"] % 4 == 0))
    data["event"] = (data["y"] > 21.5).astype(float).where(data["y"].notna())
    data["before"] = rng.normal(20, 2, 90)[data["id"]]
    return data


def fitted(formula, *terms, data=None, **settings):
    model = sm.Model(formula, *terms, **LAYOUT | settings)
    return model.fit(pilot() if data is None else data, **SHORT)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    fitted("y ~ arm * week + age").save(path)
    return sm.load(path)


def gaps(trial, outcome, unit="id"):
    """By week, the difference of the raw means and its standard error."""
    visits = trial.visits.assign(unit=trial.visits[unit].fillna(trial.visits["id"]))
    means = visits.groupby(["week", "arm", "unit"], observed=True)[outcome].mean()
    by_arm = means.groupby(["week", "arm"], observed=True).agg(["mean", "sem"]).unstack()
    return by_arm["mean"]["new"] - by_arm["mean"]["usual"], np.hypot(*by_arm["sem"].T.to_numpy())


def test_the_design_is_kept_and_the_covariates_are_randomised(fit):
    trial = fit.simulate(6000, effect=-2, seed=1)
    people, visits = trial.visits.drop_duplicates("id"), trial.visits
    assert trial.truth == {"new - usual at 8": -2}
    assert people["arm"].value_counts().to_dict() == {"new": 4000, "usual": 2000}
    lost = (
        visits[visits["week"] == 8]
        .groupby("arm", observed=True)["y"]
        .agg(lambda y: y.isna().mean())
    )
    assert lost.to_dict() == pytest.approx({"new": 0.25, "usual": 0}, abs=0.005)
    assert set(people["age"]) == set(pilot()["age"])
    ages = [own for _, own in people.groupby("arm", observed=True)["age"]]
    assert stats.ttest_ind(*ages).pvalue > 1e-5
    gap, error = gaps(trial, "y")
    assert (np.abs(gap - [0, -1, -2]) < 4.5 * error).all()


def test_it_repeats_and_the_fitted_model_reads_it_as_simulated(fit):
    trial = fit.simulate(seed=3)
    pd.testing.assert_frame_equal(trial.visits, fit.simulate(seed=3).visits)
    assert trial.visits["id"].nunique() == 90 and trial.visits["id"].str.startswith("sim").all()
    assert trial.truth["new - usual at 8"] == pytest.approx(fit.effects(8)["mean"].item())
    assert fit.model.loaded(trial.visits).options.simulated and trial.model.options.simulated


def test_uncertain_trials_vary_as_the_posterior_does(fit):
    draws = fit.draws["beta"] @ [0, 1, 0, 0, 8]
    (true,) = fit.simulate(12, effect=5, uncertain=True).truth.values()
    assert np.isclose(draws - draws.mean() + 5, true).any()


@pytest.mark.parametrize("effect", [0, pytest.param(0.15, marks=pytest.mark.slow)])
def test_a_marginal_effect_under_a_link_with_groups_in_one_arm(effect, binary):
    trial = binary.simulate(18_000, effect=effect, seed=2)
    assert trial.groups == trial.visits["group"].nunique() == 1200
    gap, error = gaps(trial, "event", "group")
    checked = [2] if effect else [0, 1, 2]
    assert (np.abs(gap - effect) < 4.5 * error).iloc[checked].all()


@pytest.fixture(scope="module")
def binary():
    return fitted("event ~ arm * C(week)", sm.Session("group"), family="bernoulli")


def test_uncertain_effects_under_a_link_centre_on_the_request(binary):
    effects = TrialMaker(binary, True, None, None, None).with_effect(0.1).effects()
    assert np.median(effects) == pytest.approx(0.1, abs=1e-4) and effects.std() > 0.03


def test_fixed_groups_grow(binary):
    visits = binary.simulate(300, groups=4, seed=1).visits
    assert visits.groupby("group")["id"].nunique().tolist() == [50] * 4


@pytest.mark.parametrize(
    ("left", "of"),
    [
        ("I(y - before)", lambda v: v["y"] - v["before"]),
        ("log(y)", lambda v: np.log(v["y"])),
        ("sqrt(y)", lambda v: v["sqrt(y)"]),
    ],
)
def test_a_transformed_outcome(left, of):
    trial = fitted(f"{left} ~ arm * week + before").simulate(3000, effect=0.5, seed=1)
    trial.visits["modelled"] = of(trial.visits)
    gap, error = gaps(trial, "modelled")
    assert abs(gap[8] - 0.5) < 4.5 * error[2]
    small = trial.visits[trial.visits["id"].isin(trial.visits["id"].unique()[:60])]
    assert trial.model.stan_data(small)["y"][0] == pytest.approx(small["modelled"].iloc[0])


def test_censored_values_stay_at_their_limit():
    data = pilot().assign(y=lambda d: d["y"].clip(lower=20))
    trial = fitted("y ~ arm * week", data=data, censored={"lower": 20}).simulate(900, seed=1)
    assert trial.visits["y"].min() == 20
    assert (trial.visits["y"] == 20).mean() == pytest.approx((data["y"] == 20).mean(), abs=0.1)


def test_a_stepped_wedge_keeps_its_steps():
    fit = sm.Model.from_toml(ROOT / "data" / "everyday" / "stepped_wedge.toml").fit(**SHORT)
    visits = fit.simulate(3 * len(fit.design.trial.subjects) // 2, seed=1).visits
    treated = (visits["care"] == "new").groupby([visits["clinic"], visits["period"]]).mean()
    assert treated.isin([0, 1]).all() and (treated.unstack().diff(axis=1).min() >= 0).iloc[1:].all()
    assert treated.unstack().sum(axis=1).value_counts().tolist() == [6, 6, 6]


def test_a_staged_fit_plans_from_one_study():
    staged = sm.load(ROOT / "tests" / "saved" / "v3_simulated_staged.nc")
    for call in (staged.simulate, lambda: sm.sample_size(staged)):
        with pytest.raises(sm.InputError, match=r"staged\.fits\[study\]"):
            call()
    trial = list(staged.fits.values())[-1].simulate(80, effect=0.1, seed=1)
    assert "80" in trial.model.check() and list(trial.truth.values()) == [0.1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subjects": 2.5}, "whole number"),
        ({"subjects": 3}, "fewer than two"),
        ({"effect": "large"}, "should be a number"),
        ({"effect": 1.2}, "out of reach"),
        ({"time": [4, 8]}, "one time"),
        ({"subjects": 12, "groups": 30}, "too few to fill"),
    ],
)
def test_bad_requests(binary, settings, message):
    with pytest.raises(sm.InputError, match=message):
        binary.simulate(**settings)


def test_what_the_model_lacks(fit):
    with pytest.raises(sm.InputError, match="no membership or session term"):
        fit.simulate(groups=4)
    with pytest.raises(sm.InputError, match="nothing in it lets the arms differ"):
        fitted("y ~ week").simulate(effect=1)


def test_historical_controls_are_kept(tmp_path):
    earlier = pd.DataFrame({"subjects": [80, 120, 60], "mean": [20.2, 20.6, 19.9], "sd": 1.2})
    term = sm.Historical(earlier, mean="mean", sd="sd", time=8)
    fitted("y ~ arm * week", term).save(tmp_path / "fit.nc")
    fit = sm.load(tmp_path / "fit.nc")
    new = Design(fit.simulate(200, effect=1, seed=1).model.loaded())
    assert new.historical.rows["mean"].tolist() == [20.2, 20.6, 19.9]
