"""Assumptions about dropout, against imputation and a published trial."""

import numpy as np
import pandas as pd
import pytest
from trials import RUN

import stanmm as sm

LAYOUT = {"subject": "id", "time": "week", "arm": "arm"}


@pytest.fixture(scope="module")
def trial():
    """Simulated with skewed noise. Those with a high score leave, and some miss week 1 alone."""
    rng, n = np.random.default_rng(0), 300
    active = np.arange(n) % 2
    y = 2 * rng.gamma(3, size=(n, 1)) + rng.gamma(2, size=(n, 4)).cumsum(axis=1)
    y -= active[:, None] * np.array([0, 3, 4, 6])
    for visit in (2, 3):
        y[np.isnan(y[:, visit - 1]) | (rng.random(n) < 0.02 * y[:, visit - 1]), visit] = np.nan
    y[(rng.random(n) < 0.1) & ~np.isnan(y[:, 2]), 1] = np.nan
    rows = pd.DataFrame({"id": np.repeat(range(n), 4), "week": [0, 1, 2, 3] * n, "y": y.ravel()})
    rows["arm"] = np.where(rows["id"] % 2, "drug", "control")
    model = sm.Model("y ~ arm * C(week)", sm.Residual("unstructured"), **LAYOUT)
    return y, active, model.fit(rows, **RUN)


def imputed_mean(y, own, reference, covariance, dropout):
    """Fills in the last visit subject by subject, under means that the assumption joins."""
    found = []
    for row in y:
        seen = np.flatnonzero(~np.isnan(row))
        last, later = seen[-1], np.arange(4) > seen[-1]
        mean = {
            "mar": own,
            "jump_to_reference": np.where(later, reference, own),
            "copy_reference": reference,
            "copy_increments": np.where(later, own[last] + reference - reference[last], own),
        }[dropout]
        slopes = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, 3])
        found.append(row[3] if last == 3 else mean[3] + slopes @ (row - mean)[seen])
    return np.mean(found)


@pytest.mark.parametrize(
    "dropout", ["mar", "jump_to_reference", "copy_reference", "copy_increments"]
)
def test_the_effect_is_that_of_imputing(trial, dropout):
    y, active, fit = trial
    reference, own = fit.margins()["mean"].to_numpy().reshape(2, 4)
    root = fit.draws["sigma"][:, :, None] * fit.draws["residual_corr"]
    covariance = (root @ root.swapaxes(1, 2)).mean(axis=0)
    expected = imputed_mean(y[active == 1], own, reference, covariance, dropout)
    expected -= imputed_mean(y[active == 0], reference, reference, covariance, "mar")
    row = fit.effects([3], dropout=dropout).iloc[0]
    assert row["mean"] == pytest.approx(expected, abs=0.15 * row["sd"])
    assert (dropout == "mar") == ("after dropout" not in row["estimand"]) == (row["direct_se"] > 0)


def test_delta_moves_the_effect_by_the_share_who_left(trial):
    y, active, fit = trial
    moved = fit.effects([1, 3], delta=10)["mean"] - fit.effects([1, 3])["mean"]
    assert moved.tolist() == pytest.approx([0, 10 * np.isnan(y[active == 1, 3]).mean()], abs=0.06)


def test_the_interval_reaches_zero_at_the_tipping_point(trial, tmp_path):
    fit = trial[2]
    delta = fit.tipping_point()["tipping_delta"].iloc[0]
    assert delta > 0
    assert fit.effects([3], delta=delta)["upper"].item() == pytest.approx(0, abs=1e-6)
    assert fit.tipping_point(0)["tipping_delta"].iloc[0] == 0
    with pytest.warns(sm.FitWarning, match="Nobody had dropped out"):
        assert fit.tipping_point(1)["tipping_delta"].isna().all()
    plot = sm.plot.tipping_point(fit, deltas=[0, delta])
    plot.save(tmp_path / "tipping.png", verbose=False)
    assert plot.data["upper"].iloc[1] == pytest.approx(0, abs=1e-6)


def test_the_report_counts_dropouts_and_names_the_assumption(trial, tmp_path):
    y, active, fit = trial
    fit.model.replace(dropout="jump_to_reference", draws=50).fit(progress=False).write(tmp_path)
    assert pd.read_csv(tmp_path / "effects.csv")["estimand"].str.contains("jump to reference").all()
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "could not be drawn" not in page
    table = sm.estimand.dropout.dropout_table(fit.design.trial).set_index(["arm", "time"])
    assert table.loc["drug", "dropped out"].tolist() == [0, 0, *np.isnan(y[active == 1, 2:]).sum(0)]
    assert "dropped out" in page


def test_what_has_no_meaning_is_refused(trial):
    fit = trial[2]
    with pytest.raises(sm.InputError, match="jump_to_reference"):
        fit.effects(dropout="j2r")
    data = fit.design.trial.table.frame
    model = sm.Model("y ~ arm * week", sm.SubjectEffects(prior="dp"), **LAYOUT)
    with pytest.raises(sm.InputError, match="a model with a DP"):
        model.replace(dropout="copy_reference").check(data)
    with pytest.raises(sm.InputError, match="only at the planned visits"):
        model.replace(delta=1, times=[1.5]).check(data)


def antidepressant(real_data, term):
    layout = {"subject": "patient", "time": "week", "arm": "arm", "reference": "placebo"}
    model = sm.Model("change ~ C(week) * (baseline + arm)", term, **layout)
    return model.fit(real_data / "antidepressant.csv", **RUN | {"draws": 1000})


def assert_matches(table, estimates, errors):
    np.testing.assert_allclose((table["mean"] - estimates) / errors, 0, atol=0.25)
    np.testing.assert_allclose(table["sd"], errors, rtol=0.15)


def test_the_antidepressant_mmrm_matches_nlme_and_rbmi(real_data):
    fit, errors = antidepressant(real_data, sm.Residual("unstructured")), [0.68, 0.92, 1.0, 1.11]
    assert_matches(fit.effects(), [0.09, -1.40, -2.23, -2.80], errors)
    sds = fit.summary().filter(like="sigma", axis=0)["mean"]
    np.testing.assert_allclose(sds, [4.44, 5.85, 6.20, 6.73], rtol=0.15)
    assert_matches(fit.effects([6], dropout="jump_to_reference"), [-2.13], [0.86])
    for dropout, expected in {
        "jump_to_reference": [0.09, -1.31, -1.93, -2.13],
        "copy_reference": [0.09, -1.30, -1.98, -2.37],
        "copy_increments": [0.09, -1.30, -2.01, -2.45],
    }.items():
        np.testing.assert_allclose(
            (fit.effects(dropout=dropout)["mean"] - expected) / errors, 0, atol=0.25
        )


def test_the_antidepressant_trial_under_other_covariances(real_data):
    fit = antidepressant(real_data, sm.Residual("ar1", ["visit"]))
    assert_matches(fit.effects(), [0.09, -1.39, -2.19, -2.70], [0.72, 0.95, 0.97, 1.08])
    fit = antidepressant(real_data, sm.SubjectEffects())
    assert_matches(fit.effects(), [0.09, -1.41, -2.19, -2.84], [0.88, 0.90, 0.92, 0.95])
