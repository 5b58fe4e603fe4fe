"""Outcomes that leave a model nothing to estimate are refused by `check`."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from trials import CASES, long, model

import stanmm as sm

FOLDER = CASES / "effects" / "baseline_twice"
MODEL, DATA = sm.Model.from_toml(FOLDER / "model.toml"), pd.read_csv(FOLDER / "data.csv")
LABELLED = DATA.assign(week=DATA["week"].map(lambda week: f"Week {week}"))


@pytest.mark.parametrize("data", [DATA, LABELLED])
@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ base + arm * C(week)", "equals the covariate base"),
        ("log(y) ~ I(base / 10) + arm * C(week)", "is a function of the covariate base"),
        ("chg ~ arm * C(week)", "is 0 on every row"),
    ],
)
def test_a_baseline_visit_is_refused_with_a_line_that_mends_it(data, formula, words):
    with pytest.raises(sm.InputError, match=words) as refusal:
        MODEL.replace(formula=formula).check(data)
    keep = tomllib.loads(re.search(r"keep = \{.*\}", str(refusal.value))[0])
    later = DATA.query("week > 0")["y"].count()
    assert f"Rows: {later} with an outcome" in MODEL.replace(formula=formula, **keep).check(data)


def trial():
    rng, data = np.random.default_rng(0), long(30, [0, 3, 6])
    return data.assign(y=rng.normal(size=90), a=rng.normal(size=30)[data["id"]], b=data["id"] % 7)


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        (lambda d: 1 * (d["month"] == 3), "is a function of month"),
        (lambda d: d["month"] ** 2, "is a function of month"),
        (lambda d: 1 + d.index, "counts the rows"),
        (lambda d: 5 + 3 * d.index, "counts the rows"),
        (lambda d: d["month"] * (d["arm"] == "tx"), "is decided by the arm and the time"),
        (lambda d: d["a"] ** 2, "never changes within a subject"),
        (lambda d: d["y"].where(d["month"] > 0, d["a"] + d["b"]), "sum of the covariates a, b"),
    ],
)
def test_a_column_that_is_no_outcome_is_refused(outcome, words):
    with pytest.raises(sm.InputError, match=words):
        model("y ~ arm * month + a + b").check(trial().assign(y=outcome))


def test_a_study_day_is_refused_where_the_times_follow_no_plan():
    data = trial().assign(month=np.random.default_rng(0).uniform(0, 6, 90))
    with pytest.raises(sm.InputError, match="is a function of month"):
        model("y ~ arm").check(data.assign(y=30.4 * data["month"]))


def test_real_outcomes_that_look_like_those_are_not_refused():
    data = trial()
    ordered = data.query("month == 6").assign(y=lambda d: (5 * d["y"]).round()).sort_values("y")
    assert "Rows: 30" in model("y ~ arm").check(ordered)
    events = data.assign(y=1 * ((data["y"] > 0) & (data["month"] > 0)))
    said = model("y ~ arm * month", family="bernoulli").check(events)
    assert "At month 0 the outcome is 0 on every row" in said
    late = pd.concat([data, data.head(2).assign(id=[0, 2], month=9, y=1.0)])
    assert "Rows: 92" in model("y ~ arm * month").check(late)


def test_dates_cannot_be_the_periods_of_subjects_who_are_seen_once():
    data = trial().assign(
        id=range(90), month=lambda d: "2021-0" + (d["month"] + 1).astype(str) + "-15"
    )
    for formula in ("y ~ arm * month", "y ~ arm * C(month)"):
        with pytest.raises(sm.InputError, match="set time in .data. to a column of periods"):
            model(formula).check(data)
    assert "every row is at time 0" in model("y ~ arm").check(data).partition("Warnings")[2]
