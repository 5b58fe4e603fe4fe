"""What the report says of effects, subjects, clinics and covariates."""

import numpy as np
import pandas as pd
import pytest
import small

import stanmm as sm
from stanmm.direct.clustering import Clustering
from stanmm.model.design import Design
from stanmm.report.headline import figures
from stanmm.report.methods import methods
from stanmm.report.numbers import decimals_of


def trial(clinics):
    """Clinics are randomised, and the older people leave after their first visit."""
    person = np.repeat(range(240), 3)
    rows = pd.DataFrame({"id": person, "month": np.tile(range(3), 240), "age": person % 7 * 10.0})
    rows = rows.assign(clinic=person % clinics, arm=np.where(person % 2, "new", "control"))
    rows["y"] = np.random.default_rng(0).normal(size=len(rows))
    return rows[(rows["age"] < 40) | (rows["month"] == 0)]


MODEL = sm.Model(
    "y ~ arm * month + age + (1 + month | clinic) + (1 | id)", subject="id", time="month", arm="arm"
)


@pytest.mark.parametrize(("clinics", "rough"), [(4, True), (12, True), (40, False)])
def test_an_error_from_few_clinics_is_called_rough(clinics, rough):
    words = Clustering(Design(MODEL.loaded(trial(clinics)))).words
    assert "clustered by subject, clinic" in words
    assert ("can be far too small" in words) == rough


def test_clinics_are_counted_and_their_correlation_is_named():
    rows = trial(12)
    assert "of clinic (12 levels) on Intercept, month (correlated), with" in MODEL.check(rows)
    one_arm = rows.assign(clinic=rows["clinic"].where(rows["arm"] == "new"))
    assert "of clinic (6 levels, in new only)" in MODEL.check(one_arm)


def test_a_baseline_covariates_mean_is_over_subjects():
    assert f"Covariate age: mean {np.mean(np.arange(240) % 7 * 10):.6g}," in MODEL.check(trial(12))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ((-3.021, -5.716, -0.107), "is -3.0, with a 95% credible interval from -5.7 to -0.1."),
        ((-3.021, -5.716, -0.002), "from -5.7 to -0.00200."),
        ((-87.4, -117.2, -61.0), "is -87, with a 95% credible interval from -117 to -61."),
        ((2.5e-6, 1.2e-6, 4e-6), "is 0.00000250,"),
        ((2.5e-12, 1.2e-12, 4e-12), "is 2.50e-12,"),
    ],
)
def test_the_headline_rounds_its_numbers_alike_and_none_to_zero(values, words):
    row = {"contrast": "a - b", "time": 1, "scale": "mean", "estimand": "mean of y; new subjects"}
    row |= dict(zip(("mean", "lower", "upper"), values, strict=True))
    row |= {"median": values[0], "sd": abs(values[0]) / 3}
    table = pd.DataFrame([row])
    assert words in f"is {figures(next(table.itertuples()), decimals_of(table))}."


def test_the_methods_count_the_dropouts_and_the_plots_name_the_assumption():
    rows = trial(4).query("arm == 'new' or id < 200")
    model = sm.Model(
        "y ~ arm * C(month)",
        sm.Residual("ar1"),
        subject="id",
        time="month",
        arm="arm",
        dropout="jump_to_reference",
        delta=2,
        change_from=0,
    )
    fit = model.fit(rows, **small.QUICK)
    text, began = methods(fit)[0], rows.groupby("arm")["id"].nunique()
    for arm, left in (began - rows.query("month == 2").groupby("arm").size()).items():
        assert f"{left} of {began[arm]} in {arm}" in text
    assert "(MMRM)" in text and "shifted by +2 in y" in text
    assert sm.plot.effects(fit).labels.y == "difference in the change in y"
    assert "jump to reference" in sm.plot.growth(fit).labels.caption
