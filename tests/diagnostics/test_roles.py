"""Whether a column is a baseline trait or follows the assignment: known, or asked."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from trials import CASES, RUN, effect, fit, long, model

import stanmm as sm
from stanmm.model.design import Design
from stanmm.trial.kinds import Kind


def case(name):
    folder = CASES / "effects" / name
    return sm.Model.from_toml(folder / "model.toml"), pd.read_csv(folder / "data.csv")


def kinds(formula, data, **settings):
    return Design(model(formula, **settings).loaded(data)).trial.kinds


def test_an_arm_opened_in_a_later_cohort_is_compared_with_its_own_controls():
    platform, data = case("added_arm")
    found = platform.fit(**RUN)
    theirs = smf.ols("y ~ C(arm, Treatment('placebo')) + cohort", data).fit()
    row = found.effects().iloc[-1]
    assert row["mean"] == pytest.approx(theirs.params.iloc[2], abs=0.25 * theirs.bse.iloc[2])
    assert row["sd"] == pytest.approx(theirs.bse.iloc[2], rel=0.2)
    assert row["direct"] == pytest.approx(theirs.params.iloc[2])
    assert found.checks().loc["roles of columns", "result"] == "passed"


@pytest.mark.parametrize("cohorts", [(0, 1), (1, 0), (2019, 2021), ("first", "second")])
def test_a_platforms_cohort_is_known_however_it_is_coded(cohorts):
    platform, data = case("added_arm")
    data["cohort"] = data["cohort"].map(dict(zip(("early", "late"), cohorts, strict=True)))
    said = platform.check(data)
    assert "a baseline covariate" in said and "two ways" not in said


def test_a_platform_with_more_controls_is_read_as_one_and_asked_about():
    platform, data = case("added_arm")
    more = data.query("arm == 'placebo'").assign(id=lambda rows: rows["id"] + 1000)
    said = platform.check(pd.concat([data, more]))
    assert "a baseline covariate" in said and 'baseline_columns = ["cohort"]' in said


@pytest.fixture(scope="module")
def twins():
    """x is 0 in every control. It may be attendance, or a cohort that had no controls."""
    rng, data = np.random.default_rng(0), long(120, [6])
    data["x"] = 1 * ((data["arm"] == "tx") & (rng.random(120) < 0.5))
    data["y"] = rng.normal(-6 * data["x"], 2)
    adjusted, whole = (smf.ols(f, data).fit().params.iloc[1] for f in ("y ~ arm + x", "y ~ arm"))
    return data, -adjusted, -whole


def test_the_first_warning_gives_both_readings_and_both_settings(twins):
    data, adjusted, whole = twins
    found = fit("y ~ arm + x", data)
    first = found.warnings[0]
    used, other = (float(first.split(" with it read")[i].split()[-1]) for i in (0, 1))
    assert (used, other) == pytest.approx((whole, adjusted), abs=0.15)
    assert 'baseline_columns = ["x"]' in first and 'attendance_columns = ["x"]' in first
    assert repr(found).startswith("Warning: The effect depends on how x is read")
    assert "x averaged arm by arm" in effect(found, 6)["estimand"]


@pytest.mark.parametrize("setting", ["baseline_columns", "attendance_columns"])
def test_either_setting_settles_it(twins, setting):
    data, adjusted, whole = twins
    found = fit("y ~ arm + x", data, **{setting: ["x"]})
    expected, row = adjusted if setting == "baseline_columns" else whole, effect(found, 6)
    assert (row["mean"], row["direct"]) == pytest.approx((expected, expected), abs=0.15)
    assert ("arm by arm" in row["estimand"]) == (setting == "attendance_columns")
    assert found.checks().loc["roles of columns", "result"] == "passed"


def test_a_reading_that_does_not_matter_is_not_warned_of(twins):
    data = twins[0].assign(y=lambda d: smf.ols("y ~ arm + x", d).fit().resid)
    found = fit("y ~ arm + x", data, run={"draws": 1000})
    assert found.checks().loc["roles of columns", "result"] == "passed"


def test_a_column_cannot_have_both_roles_or_be_unknown(twins):
    with pytest.raises(sm.InputError, match="both baseline_columns and attendance_columns"):
        model("y ~ arm + x", baseline_columns=["x"], attendance_columns=["X"])
    with pytest.raises(sm.InputError, match="baseline_columns: no formula has the covariate 'z'"):
        model("y ~ arm + x", baseline_columns=["z"]).check(twins[0])


def test_a_clinics_trait_that_one_arm_lacks_by_chance_is_a_baseline_covariate():
    data = long(240, [6]).assign(clinic=lambda d: d["id"] % 10)
    data = data.assign(urban=1 * data["clinic"].isin([1, 3, 5]))
    data["y"] = np.random.default_rng(0).normal(size=240)
    assert kinds("y ~ arm + urban + (1 | clinic)", data)["urban"] is Kind.BASELINE
    assert kinds("y ~ arm + urban", data)["urban"] is Kind.ATTENDANCE
    assert "two ways" in model("y ~ arm + urban + (1 | clinic)").check(data)
    data["urban"] = 1 * data["clinic"].isin([0, 1, 3, 5, 7])
    assert "two ways" not in model("y ~ arm + urban + (1 | clinic)").check(data)


def test_time_on_treatment_follows_the_assignment_in_a_wedge():
    wedge, data = case("wedge_exposure_time")
    found = wedge.fit(**RUN)
    row = found.effects().iloc[-1]
    assert row["mean"] == pytest.approx(4.65, abs=0.25 * row["sd"])  # lme4
    assert "periods_on averaged arm by arm" in row["estimand"]
    assert not any("periods_on" in text for text in found.warnings)


def test_each_column_of_a_wedge_with_new_patients():
    data = case("wedge_exposure_time")[1].rename(columns={"period": "month", "care": "arm"})
    data["step"] = data.groupby("clinic")["treated"].transform("sum")
    data["age"] = np.random.default_rng(0).normal(50, 10, len(data))
    settings = {"arm_varies": True, "reference": "usual"}
    formula = "y ~ treated + label + later + step + age + (1 | clinic)"
    assert list(kinds(formula, data, **settings).values()) == [
        *(Kind.ARM, Kind.TIME, Kind.ATTENDANCE, Kind.BASELINE, Kind.BASELINE)
    ]
    assert "two ways" not in model("y ~ arm + label + clinic", **settings).check(data)


def test_a_column_that_changes_by_itself_can_be_declared():
    rng, data = np.random.default_rng(0), long(40, [0, 3, 6])
    data = data.assign(y=rng.normal(size=120), pollen=rng.normal(size=120))
    assert "changes after baseline" in model("y ~ arm + pollen").check(data)
    said = model("y ~ arm + pollen", baseline_columns=["pollen"]).check(data)
    assert "changes after baseline" not in said and "not through the assignment" in said
