"""Subgroups, single grades, late times and other people are checked as well as the whole trial."""

import re

import numpy as np
import pytest
import statsmodels.formula.api as smf
from trials import fit, long, warned

import stanmm as sm


def number(found, pattern):
    (value,) = [m[1] for text in found.warnings if (m := re.search(pattern, text))]
    return float(value)


def test_subgroups_whose_effects_the_formula_ties_together():
    data = long(600, [6]).assign(severity=lambda d: d["id"] // 2 % 3)
    middle = data["severity"] == 1
    data["y"] = np.random.default_rng(0).normal(2.0 * (middle & (data["arm"] == "tx")))
    found = fit("y ~ arm * severity", data, by="severity")
    assert warned(found, "(try arm * C(severity) * C(month))")
    left = smf.ols("y ~ arm * severity", data).fit().resid[middle].groupby(data["arm"]).mean()
    stated = number(found, r"where severity is 1 is ([\d.]+) higher")
    assert stated == pytest.approx(left["tx"] - left["uc"], abs=0.1)
    mended = fit("y ~ arm * C(severity)", data, by="severity")
    assert mended.checks().loc["subgroups", "result"] == "passed"


def test_a_noisy_subgroup_is_found_when_it_is_asked_for_later():
    data = long(400, [6]).assign(group=lambda d: np.where(d["id"] < 60, "severe", "mild"))
    data["y"] = np.random.default_rng(0).normal(0, np.where(data["id"] < 60, 4, 1))
    with pytest.warns(sm.FitWarning, match="Where group is severe.*unequal SDs by subgroup"):
        fit("y ~ arm * group", data).effects(by="group")


def test_odds_that_are_not_proportional():
    data = long(800, [6])
    grades = [np.repeat([1, 2, 3, 4], counts) for counts in ([40, 200, 80, 80], [40, 40, 240, 80])]
    found = fit("y ~ arm", data.assign(y=np.transpose(grades).ravel()), family="ordinal")
    assert warned(found, "Likely cause: the odds are not proportional")
    assert warned(found, "lowest 3 of the grades differs between tx and uc by 0.00") or warned(
        found, "lowest 2 of the grades differs between tx and uc by 0.40"
    )


def test_times_that_an_arm_did_not_reach():
    data = long(60, range(4)).assign(y=np.random.default_rng(0).normal(size=240))
    data = data[(data["arm"] == "uc") | (data["month"] < 2)]
    assert warned(fit("y ~ arm * month + (1 | id)", data), "No outcome in tx was seen after time 1")
    found = fit("y ~ arm * month + (1 | id)", data, times=[1])
    assert not warned(found, "extrapolated")
    with pytest.warns(sm.FitWarning, match="results up to 5 are extrapolated"):
        found.integrated_difference((0, 5))


def test_an_effect_that_differs_greatly_with_a_covariate():
    rng, data = np.random.default_rng(0), long(200, [6])
    data["z"] = rng.normal(size=200)
    data["y"] = rng.normal(3 * data["z"] * (data["arm"] == "uc"))
    ols = smf.ols("y ~ arm * z", data.assign(z=data["z"] - data["z"].mean())).fit()
    further = ols.params.iloc[3] * data["z"].sem() / ols.bse.iloc[1]
    stated = number(fit("y ~ arm * z", data), r"would be about ([\d.]+) times as wide")
    assert stated == pytest.approx(np.hypot(1, further), rel=0.15)
