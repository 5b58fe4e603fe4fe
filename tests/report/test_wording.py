"""What the report says of clinics and covariates."""

import numpy as np
import pandas as pd
import pytest

import stanmm as sm
from stanmm.estimand.clustering import Clustering
from stanmm.model.design import Design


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
