"""The effect at a time depends on neither the other times, the rows' order nor the spelling."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from trials import RUN, effect, fit, long, model

import stanmm as sm
from stanmm.estimand.margins import margins as margins_of
from stanmm.estimand.request import estimand_of
from stanmm.model.design import Design

SEEDED = settings(derandomize=True, deadline=None, max_examples=8, database=None)
SEEDS, MONTHS = st.integers(0, 10_000), [0, 3, 6]
SATURATED = [
    "arm * C(month)",
    "0 + C(month) + C(month):tx",
    "C(arm, contr.sum) * C(month, Treatment(6))",
    "arm * visit",
    "arm * (month + square)",
    "tx * poly(month, 2)",
    "arm + month + square + tx_month + tx_square",
    "arm * (post + I(month == 6))",
    "cell",
]


def trial(seed):
    rng, data = np.random.default_rng(seed), long(50, MONTHS)
    tx, month = 1 * (data["arm"] == "tx"), data["month"]
    data = data.assign(tx=tx, square=month**2, tx_month=tx * month, tx_square=tx * month**2)
    data = data.assign(post=1 * (month > 0), visit="m" + month.astype(str))
    data = data.assign(cell=data["arm"] + data["visit"], age=rng.normal(size=50)[data["id"]])
    data["y"] = (
        data["age"] + rng.gamma(2, size=50)[data["id"]] - tx * month**0.5 + rng.normal(size=150)
    )
    return data[month <= rng.choice(MONTHS, 50, p=[0.15, 0.15, 0.7])[data["id"]]]


def at_least_squares(right, data, times, family="gaussian"):
    """Effects with the least squares coefficients for a draw, which is exact in any spelling."""
    outcome = "y" if family == "gaussian" else "I(y > 1)"
    design = Design(model(f"{outcome} ~ {right} + age", family=family, chains=1).loaded(data))
    beta = np.linalg.lstsq(design.fixed[0].X, design.trial.y, rcond=None)[0]
    margins = margins_of(design, {"beta": beta[None]}, estimand_of(design, times))
    return np.diff(next(iter(margins.values()))[0], axis=0)[0]


@SEEDED
@pytest.mark.parametrize("right", SATURATED)
@given(
    SEEDS, st.permutations(MONTHS), st.integers(1, 3), st.sampled_from(["gaussian", "bernoulli"])
)
def test_equivalent_formulas_times_and_orders(right, seed, order, count, family):
    data, times = trial(seed), order[:count]
    expected = dict(
        zip(
            MONTHS,
            at_least_squares("arm * (month + I(month**2))", data, MONTHS, family),
            strict=True,
        )
    )
    ours = at_least_squares(right, data.sample(frac=1, random_state=seed), times, family)
    np.testing.assert_allclose(ours, [expected[time] for time in times], atol=1e-9)


@pytest.mark.parametrize(
    "case", ["car-two_part", "dp-scalar", "ddp-bernoulli", "patterns-bernoulli"]
)
def test_other_times_do_not_matter_under_any_term(case, fitted):
    together = fitted(case).effects([0, 2, 5]).query("time == 2").reset_index(drop=True)
    # R-hat ranks distances from the median, where rounding breaks the two middle draws' tie.
    tables = (table.drop(columns="r_hat") for table in (together, fitted(case).effects([2])))
    pd.testing.assert_frame_equal(*tables, rtol=1e-9)


def test_missed_visits_may_be_empty_rows_or_none_in_any_order():
    data = trial(0)
    filled = long(50, MONTHS).merge(data, how="left").sample(frac=1, random_state=0)
    fits = [
        fit("y ~ arm * (month + square) + age", rows, sm.SubjectEffects())
        for rows in (data, filled)
    ]
    pd.testing.assert_frame_equal(fits[0].effects(), fits[1].effects())


def test_a_clinic_may_be_a_column_or_a_table():
    data = trial(1).assign(clinic=lambda d: d["id"] % 10, y=lambda d: 1 * (d["y"] > 1))
    terms = sm.Session("clinic"), sm.Membership(data.drop_duplicates("id"), "clinic")
    one, other = (
        effect(fit("y ~ arm * month", data, term, family="bernoulli", run={"draws": 1500}), 6)
        for term in terms
    )
    assert one["mean"] == pytest.approx(
        other["mean"], abs=4 * one["sd"] * (2 / one["ess_bulk"]) ** 0.5
    )
    assert one["direct_se"] == pytest.approx(other["direct_se"])


@pytest.mark.parametrize("curve", ["month", "month + I(month**2)", "I(month - 2022)"])
@pytest.mark.parametrize("prior", ["normal", "dp"])
def test_default_priors_do_not_depend_on_where_time_starts(curve, prior):
    data = trial(2)
    plain = curve.replace("I(month - 2022)", "month")
    early, late = (
        model(f"y ~ arm * ({text})", sm.SubjectEffects(f"1 + {text}", prior)).stan_data(rows)
        for text, rows in ((plain, data), (curve, data.assign(month=data["month"] + 2019)))
    )
    for name in ("Z", "subject_sd_scale", "prior_normal_scale"):
        np.testing.assert_allclose(late[name], early[name], rtol=1e-5, atol=1e-5)
    predictors = [np.array(d["X"]) @ np.linalg.inv(d["prior_normal_rows"]) for d in (early, late)]
    np.testing.assert_allclose(*predictors, atol=1e-3)


def test_a_curve_in_calendar_years_is_fitted_as_one_from_zero():
    data, terms = trial(3), [sm.SubjectEffects("1 + month")]
    early, late = (
        model("y ~ arm * (month + I(month**2))", *terms).fit(
            data.assign(month=data["month"] + start), **RUN | {"draws": 1500}
        )
        for start in (0, 2019)
    )
    one, other = effect(early, 6), effect(late, 2025)
    assert one["mean"] == pytest.approx(other["mean"], abs=0.1 * one["sd"])
    assert one["sd"] == pytest.approx(other["sd"], rel=0.1)
    own = [
        f.subject_effects().pivot(index="subject", columns="effect", values="mean")
        for f in (early, late)
    ]
    np.testing.assert_allclose(own[1] @ [1, 2025], own[0] @ [1, 6], atol=0.15)


def test_each_kind_of_variable_is_named_and_treated_as_that_kind():
    data, rng = trial(4), np.random.default_rng(0)
    data["sessions"] = data["tx"] * rng.integers(0, 9, 50)[data["id"]]
    data["adherence"] = rng.random(len(data))
    said = model("y ~ tx + post + tx_month + age + sessions + adherence").check(data)
    kinds = {
        line.split()[1]: line.split("; ")[1] for line in said.splitlines() if "  Covariate" in line
    }
    assert kinds == {
        "tx:": "fixed by arm",
        "post:": "fixed by time",
        "tx_month:": "fixed by arm and time",
        "age:": "a baseline covariate, averaged over all subjects",
        "sessions:": "follows the assignment, averaged over each arm's own subjects",
        "adherence:": "changes after baseline",
    }
    assert "adherence changes after baseline, so adjusting for it changes the question" in said
    found = fit("y ~ arm + sessions:month + month", data, sm.SubjectEffects())
    usual, means = data.query("tx == 1 and month == 0")["sessions"].mean(), found.summary()["mean"]
    assert effect(found, 6)["mean"] == pytest.approx(
        means["arm[T.tx]"] + 6 * usual * means["sessions:month"], abs=0.01
    )


def test_kinds_are_told_apart_when_no_two_visits_share_a_time():
    data, rng = trial(5), np.random.default_rng(0)
    data["month"] = data["month"] + rng.uniform(-0.3, 0.3, len(data))
    data = data.assign(square=data["month"] ** 2, adherence=rng.random(len(data)))
    kinds = Design(model("y ~ visit + square + age + adherence").loaded(data)).trial.kinds
    assert [kind.name for kind in kinds.values()] == ["TIME", "TIME", "BASELINE", "LATER"]
    np.testing.assert_allclose(
        at_least_squares("arm * visit", data, [3, 6]),
        at_least_squares("arm * visit", trial(5), [3, 6]),
    )


def test_a_derived_column_on_visits_a_little_off_is_reported_once_a_visit():
    data = trial(6)
    data["month"] = data["month"] + (data["month"] > 0) * np.random.default_rng(0).uniform(
        -0.1, 0.1, len(data)
    )
    found = fit(
        "y ~ arm * (month + square)", data.assign(square=data["month"] ** 2), sm.SubjectEffects()
    )
    assert found.effects()["time"].tolist() == pytest.approx(MONTHS, abs=0.02)
