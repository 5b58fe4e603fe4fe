"""The direct estimate and the classical errors, by other routes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, special, stats
from trials import long, model

import stanmm as sm
from stanmm.direct.estimate import Direct
from stanmm.direct.imputation import EMImputation
from stanmm.model.design import Design
from stanmm.posterior.coefficients import classical


def direct(data, time, *terms, formula="y ~ arm * month", scale="mean", **settings):
    design = Design(model(formula, *terms, **settings).loaded(data))
    return Direct(design).difference((1, 0), time, scale)


def skewed(n, seed=0):
    rng, data = np.random.default_rng(seed), long(n, [0, 3, 6])
    level = rng.gamma(2, 2, n)[data["id"]]
    return data.assign(y=level + rng.gamma(2, 1, 3 * n), age=level + rng.normal(size=n)[data["id"]])


def with_dropout(data, seed=0):
    """High scorers of the treated arm leave, and some others miss month 3."""
    rng, y = np.random.default_rng(seed), data["y"].to_numpy().reshape(-1, 3).copy()
    tx = np.arange(len(y)) % 2
    gone = np.cumsum(
        rng.random((len(y), 2)) < special.expit(0.3 * tx[:, None] * (y[:, :2] - 5) - 2), 1
    )
    y[:, 1:][gone > 0] = np.nan
    y[rng.random(len(y)) < 0.1, 1] = np.nan
    return data.assign(y=y.ravel())


def test_without_dropout_it_is_welchs_comparison_or_the_analysis_of_covariance():
    data = skewed(60).iloc[3:]
    last = data.query("month == 6").assign(tx=lambda d: 1 * (d["arm"] == "tx"))
    test = stats.ttest_ind(*(last.query("tx == @tx")["y"] for tx in (1, 0)), equal_var=False)
    estimate, error = direct(data, 6)
    assert estimate / error == pytest.approx(test.statistic)
    theirs = smf.ols("y ~ tx + age", last).fit(cov_type="HC2")
    assert direct(data, 6, formula="y ~ arm * month + age") == pytest.approx(
        (theirs.params["tx"], theirs.bse["tx"])
    )
    assert np.isnan(direct(data, 4)).all()


def test_under_dropout_it_is_maximum_likelihood():
    data = with_dropout(skewed(300))

    def means(y):
        def deviance(theta):
            root = np.zeros((3, 3))
            root[np.tril_indices(3)] = theta[3:]
            return -sum(
                stats.multivariate_normal.logpdf(
                    y[(np.isfinite(y) == seen).all(1)][:, seen],
                    theta[:3][seen],
                    (root @ root.T)[np.ix_(seen, seen)],
                ).sum()
                for seen in np.unique(np.isfinite(y), axis=0)
            )

        return optimize.minimize(deviance, [6, 6, 6, 3, 2, 2, 2, 1, 2]).x[:3]

    y = data["y"].to_numpy().reshape(-1, 3)
    ours = [direct(data, time)[0] for time in (0, 3, 6)]
    np.testing.assert_allclose(ours, means(y[1::2]) - means(y[::2]), atol=0.005)
    assert abs(np.nanmean(y[1::2, 2]) - np.nanmean(y[::2, 2]) - ours[2]) > 0.3


def test_a_rows_influence_is_what_leaving_it_out_changes():
    table = with_dropout(skewed(800))["y"].to_numpy().reshape(-1, 3)[1::2, ::-1]
    imputation, n = EMImputation(table), len(table)
    influence = (imputation.values - imputation.values.mean()) / n + imputation.influence(
        np.full(n, 1 / n)
    )
    changes = [
        imputation.values.mean() - EMImputation(np.delete(table, i, 0)).values.mean()
        for i in range(40)
    ]
    np.testing.assert_allclose(influence[:40], changes, atol=0.05 * np.std(changes), rtol=0.05)


def test_errors_allow_for_clinics():
    data = skewed(400).assign(clinic=lambda d: d["id"] % 20)
    data["y"] += np.random.default_rng(1).normal(0, 3, 20)[data["clinic"]]
    by_clinic = data.query("month == 6").groupby("clinic")["y"].mean()
    test = stats.ttest_ind(by_clinic[1::2], by_clinic[::2], equal_var=False)
    estimate, error = direct(data, 6, sm.Session("clinic"))
    assert estimate / error == pytest.approx(test.statistic)
    assert error > 2 * direct(data, 6)[1]
    ours = classical(Design(model("y ~ arm + month", sm.Session("clinic")).loaded(data)))
    theirs = smf.ols("y ~ arm + month", data).fit(
        cov_type="cluster", cov_kwds={"groups": data["clinic"]}
    )
    assert ours.loc["arm[T.tx]", "classical_se"] == pytest.approx(theirs.bse.iloc[1], rel=0.05)


def test_errors_that_cannot_allow_for_a_term_say_so():
    data = skewed(40)
    term = sm.Membership(pd.DataFrame({"id": range(1, 40, 2), "leader": "a"}), "leader")
    words = Direct(Design(model("y ~ arm", term).loaded(data))).clustering.words
    assert "not by leader" in words


def test_each_scale_of_a_two_part_outcome():
    data = skewed(200).assign(y=lambda d: (d["y"] - 4).clip(lower=0))
    last = data.query("month == 6")
    scales = {
        "mean": last["y"],
        "probability": last["y"] > 0,
        "amount": last["y"].where(last["y"] > 0),
    }
    for scale, values in scales.items():
        by_arm = values.groupby(last["arm"])
        estimate, error = direct(data, 6, scale=scale, family="two_part")
        assert estimate == pytest.approx(by_arm.mean()["tx"] - by_arm.mean()["uc"])
        assert error == pytest.approx(np.hypot(*by_arm.sem()), rel=0.01)


def test_visits_a_few_days_off_still_count():
    data = with_dropout(skewed(100))
    late = np.random.default_rng(0).integers(-5, 6, len(data)) / 30
    moved = data.assign(month=data["month"] + late * (data["month"] > 0))
    assert direct(moved, 6) == pytest.approx(direct(data, 6))
    assert "Planned visits: 0, 3, 6" in model("y ~ arm * month").check(moved)


def test_on_bright_it_is_the_mixed_model_for_repeated_measures(real_data):
    data = pd.read_csv(real_data / "bright" / "visits.csv").rename(
        columns={"subject": "id", "bdi": "y"}
    )
    assert direct(data, 3) == pytest.approx((-6.72, 1.50), abs=0.04)
    assert direct(data, 6) == pytest.approx((-5.91, 1.60), abs=0.04)


def test_non_attenders_do_not_inflate_the_clustered_error():
    """Sessions have no effects of their own here, so the error by subject is the right one."""
    rng, n = np.random.default_rng(0), 600
    attends = (np.arange(n) % 2 == 1) & (rng.random(n) < 0.6)
    rows = pd.DataFrame({"id": range(n), "month": 6, "arm": np.where(np.arange(n) % 2, "tx", "uc")})
    rows["y"] = rng.normal(size=n) - 5 * attends
    attendance = pd.DataFrame({"id": np.flatnonzero(attends)}).eval("session = id // 2 % 20")
    term = sm.Membership(attendance, "session", formula="1")
    model = sm.Model("y ~ arm", term, subject="id", time="month", arm="arm", reference="uc")
    effects = model.fit(rows, seed=1, chains=1, warmup=20, draws=20, progress=False).effects()
    by_subject = np.hypot(*rows.groupby("arm")["y"].sem())
    assert effects["direct_se"].item() == pytest.approx(by_subject, rel=0.1)


def test_cross_sections_compare_only_those_seen_at_the_visit():
    data = skewed(60).assign(id=range(180))
    groups = (data.query("month == 3 and arm == @arm")["y"] for arm in ("tx", "uc"))
    estimate, error = direct(data, 3)
    assert estimate / error == pytest.approx(stats.ttest_ind(*groups, equal_var=False).statistic)


def test_an_error_from_clinics_has_welchs_degrees_of_freedom():
    data = skewed(480).assign(clinic=lambda d: d["id"] % 12)
    data["y"] += np.random.default_rng(1).normal(0, 3, 12)[data["clinic"]]
    by_clinic = data.query("month == 6").groupby("clinic")["y"].mean()
    test = stats.ttest_ind(by_clinic[1::2], by_clinic[::2], equal_var=False)
    design = Design(model("y ~ arm * month", sm.Session("clinic")).loaded(data))
    ours = Direct(design).estimate({(1, 6): 1, (0, 6): -1}, "mean")
    assert ours.df == pytest.approx(test.df, rel=0.05)
