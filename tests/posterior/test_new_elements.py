"""Predictions at sites and sessions that the fit has not seen."""

import numpy as np
import pandas as pd
import pytest
import small
from trials import CASES, RUN

import stanmm as sm
from stanmm.posterior.new_elements import new_effects
from stanmm.posterior.predict import Predictor, draw_prior


@pytest.fixture(scope="module")
def fit():
    return sm.Model.from_toml(CASES / "effects" / "new_site" / "model.toml").fit(**RUN)


def rows(ids, sites):
    return pd.DataFrame({"id": ids, "week": 8, "arm": "drug", "site": sites})


@pytest.mark.parametrize("site", ["elsewhere", None])
def test_a_new_site_adds_the_spread_between_sites(fit, site):
    people = [f"new {i}" for i in range(40)]
    table = fit.predict(rows(people, [site and f"{site} {name}" for name in people]))
    sds = [fit.quantities[name] for name in fit.quantities if name.startswith(("sd[", "sigma"))]
    expected = sum(np.mean(sd**2) for sd in sds) + fit.margins([8], elements="zero")["sd"][1] ** 2
    assert len(sds) == 3 and table["sd"].mean() == pytest.approx(expected**0.5, rel=0.03)
    assert table["sd"].mean() == pytest.approx(4.54, rel=0.12)  # from R's lme4


def test_people_at_one_new_site_share_its_effect(fit):
    draws = fit.predict(rows(list("abc"), list("xxz")), kind="mean", summary=False).to_numpy()
    between_subjects = 2 * np.mean(fit.quantities["sd[subject:Intercept]"] ** 2)
    assert np.var(draws[0] - draws[1]) == pytest.approx(between_subjects, rel=0.25)
    assert np.var(draws[0] - draws[2]) > 1.3 * between_subjects


def test_a_known_subject_keeps_their_site_and_a_slip_is_warned_of(fit):
    first = fit.design.trial.frame.iloc[0]
    named, empty = (
        fit.predict(rows([first["_id"]], [site]), kind="mean")
        for site in (first["_label:site"], None)
    )
    pd.testing.assert_frame_equal(named, empty)
    with pytest.warns(sm.FitWarning, match="only in its capitals"):
        fit.predict(rows(["new"], ["S0"]))


@pytest.mark.parametrize("prior", ["iid", "grouped", "dp", "car", "bym", "proper_car"])
def test_new_effects_spread_as_the_prior_does(prior):
    design, rng = small.design(*small.CASES[f"{prior}-vector"][0]), np.random.default_rng(0)
    (bound,), copies = design.elements, 20_000
    draws = {k: np.repeat(v, copies, axis=0) for k, v in draw_prior(design, 1, rng).items()}
    if prior in ("iid", "grouped", "car", "bym", "proper_car"):
        expected = bound.effects(bound.distribution.draw_prior(draws, copies, rng))
    else:  # drawing a DP's prior would draw new atoms too
        expected = bound.distribution._at(draws, rng.logistic(size=(copies, 2)))
    found = new_effects(bound, draws, 8, rng)
    np.testing.assert_allclose(found.std(axis=(0, 1)), expected.std(axis=(0, 1)), rtol=0.05)


def test_a_new_subject_can_attend_new_sessions():
    design, rng = small.design(small.membership()), np.random.default_rng(0)
    draws = {k: np.repeat(v, 20_000, axis=0) for k, v in draw_prior(design, 1, rng).items()}
    row = design.trial.frame.iloc[:1].assign(_id="new", _subject=len(design.trial.subjects))
    went = pd.DataFrame({"id": "new", "session": [98, 99], "group": "a", "dose": [0.6, 0.8]})
    found = Predictor(design, row, rng, {"session": went})(draws, "mean")
    summary = design.summaries(draws)
    sd, mean = summary["sd[session]"][0], summary["mean[session]"][0]
    absent = Predictor(design, row, rng)(draws, "mean")
    assert found.std() == pytest.approx(sd * np.hypot(0.6, 0.8), rel=0.03)
    assert found.mean() - absent.mean() == pytest.approx(1.4 * mean, abs=0.04 * sd)
