"""What the model leaves out of the design is found in the table, before any sampling."""

import re

import numpy as np
import pytest
import statsmodels.formula.api as smf
from trials import long, model

from stanmm.direct.estimate import Direct
from stanmm.model.design import Design


def design(formula, data, **settings):
    return Design(model(formula, **settings).loaded(data))


def cautions(formula, data, **settings):
    return " ".join(design(formula, data, **settings).trial.cautions)


def test_clinics_within_arms():
    rng, data = np.random.default_rng(0), long(400, [6])
    data["clinic"] = data["id"] % 16
    data["y"] = rng.normal(rng.normal(0, 1.5, 16)[data["clinic"]])
    said = cautions("y ~ arm", data)
    assert "add (1 | clinic) to the formula" in said
    means = data.groupby(["arm", "clinic"], as_index=False)["y"].mean()
    errors = [smf.ols("y ~ arm", rows).fit().bse.iloc[1] for rows in (means, data)]
    stated = float(re.search(r"about ([\d.]+) times", said)[1])
    assert stated == pytest.approx(errors[0] / errors[1], abs=0.05)
    assert not cautions("y ~ arm + (1 | clinic)", data)


def test_a_dose_in_one_arm_is_not_taken_for_clinics():
    rng, data = np.random.default_rng(0), long(400, [6])
    data["dose"] = data["id"] % 2 * rng.integers(1, 9, 400)
    assert not cautions("y ~ arm", data.assign(y=rng.normal(data["dose"])))


def test_a_platform_trials_cohort():
    data = long(300, [6])
    late = data["id"] >= 150
    data["arm"] = np.array(["uc", "tx", "added"])[data["id"] % np.where(late, 3, 2)]
    data = data.assign(cohort=1 + late, y=np.random.default_rng(0).normal(3.0 * late))
    assert "add cohort to the formula" in cautions("y ~ arm", data)
    assert not cautions("y ~ arm + late", data.assign(late=1 * late))


@pytest.mark.parametrize("rule", ["indicator", "drop"])
def test_gaps_that_follow_the_arm(rule):
    rng, data = np.random.default_rng(0), long(200, [6])
    data = data.assign(y=rng.normal(size=200), age=rng.normal(50, 10, 200))
    uneven = data["id"] < np.where(data["arm"] == "tx", 40, 160)
    said = cautions(
        "y ~ arm + age", data.assign(age=data["age"].mask(uneven)), missing_covariates=rule
    )
    assert "20% in tx" in said and "80% in uc" in said
    even = data.assign(age=data["age"].mask(data["id"] < 40))
    assert not cautions("y ~ arm + age", even, missing_covariates=rule)


def test_the_direct_estimate_compares_within_sites_that_allocated_unequally():
    rng, data = np.random.default_rng(0), long(480, [6])
    site = data["id"] // 40
    data["arm"] = np.where(data["id"] % 40 < np.where(site < 6, 8, 32), "tx", "uc")
    data = data.assign(site=site, y=rng.normal(4.0 * (site >= 6)))
    found = Direct(design("y ~ arm + (1 | site)", data))
    within = smf.ols("y ~ arm + C(site)", data).fit().params["arm[T.uc]"]
    assert found.difference((1, 0), 6, "mean")[0] == pytest.approx(-within)
    assert found.estimate({(0, 6): 0.5, (1, 6): 0.5}, "mean").value == pytest.approx(
        data["y"].mean()
    )
