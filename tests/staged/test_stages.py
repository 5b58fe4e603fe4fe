"""Staged updating and the Bayesian bootstrap."""

import numpy as np
import pandas as pd
import pytest
import small
import statsmodels.api as statsmodels
from scipy import optimize, stats

import stanmm as sm
from stanmm.common.files import shipped
from stanmm.engines import Embedded
from stanmm.inference.bootstrap import Penalty, modes
from stanmm.staged import hierarchical

# A longer warm-up learns the scale of a nearly fixed sigma, which cuts the steps of each draw.
LONG = small.QUICK | {"chains": 4, "warmup": 600, "draws": 10_000}
TRIALS = sm.simulate.three_trials().visits
CARRY = {"pooling": "carry", "intercepts": "shared"}
PRIORS = {
    "coefficients": {"Intercept": "normal(0, 3)", "x": "normal(0, 0.5)"},
    "residual_sd": "lognormal(0, 0.001)",
}


def conjugate_data(shift=0.0, sizes=(25, 40)):
    rng = np.random.default_rng(0)
    study = np.repeat(list("abc")[: len(sizes)], sizes)
    x = rng.normal(2, 1, len(study))
    y = 1 + (0.7 + shift * (study == "b")) * x + rng.normal(size=len(x))
    return pd.DataFrame({"id": range(len(x)), "t": 0, "study": study, "x": x, "y": y})


def regression(*terms, **settings):
    return sm.Model("y ~ x", *terms, subject="id", time="t", **settings)


def assert_posterior(fit, data, weight=1.0, prior_weight=1.0):
    X = np.column_stack([np.ones(len(data)), data["x"]])
    covariance = np.linalg.inv(X.T * weight @ X + prior_weight * np.diag([1 / 9, 4]))
    sd, draws = (
        np.sqrt(np.diag(covariance)),
        np.column_stack([d.ravel() for d in fit.coefficient_draws().values()]),
    )
    assert np.abs((draws.mean(axis=0) - covariance @ (X.T * weight) @ data["y"]) / sd).max() < 0.06
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(sd, sd)).max() < 0.08


def test_carry_equals_the_closed_form_and_one_joint_fit_in_either_order():
    data = conjugate_data()
    assert_posterior(regression(**PRIORS).fit(data, **LONG), data)
    for order in (["a", "b"], ["b", "a"]):
        assert_posterior(
            regression(sm.Stages("study", order, **CARRY), **PRIORS).fit(data, **LONG), data
        )


def test_by_default_carry_equals_a_joint_fit_with_an_intercept_for_each_study():
    data = conjugate_data().assign(y=lambda d: d["y"] + 3 * (d["study"] == "b"))
    fit = regression(sm.Stages("study", pooling="carry"), **PRIORS).fit(data, **LONG)
    X = np.column_stack([data["study"] == "a", data["study"] == "b", data["x"]])
    covariance = np.linalg.inv(X.T @ X + np.diag([1 / 9, 1 / 9, 4]))
    row = fit.summary().loc["x"]
    assert row["mean"] == pytest.approx((covariance @ X.T @ data["y"])[2], abs=0.06 * row["sd"])
    assert row["sd"] == pytest.approx(covariance[2, 2] ** 0.5, rel=0.04)


def test_a_discount_is_a_power_of_the_earlier_posterior():
    data = conjugate_data()
    fit = regression(sm.Stages("study", discount=0.3, **CARRY), **PRIORS).fit(data, **LONG)
    assert_posterior(fit, data, np.where(data["study"] == "a", 0.3, 1), 0.3)


def test_carry_works_from_a_file_without_the_earlier_data(tmp_path):
    data = conjugate_data().assign(id=lambda d: "secret" + d["id"].astype(str))
    first, second = (rows for _, rows in data.groupby("study"))
    regression(sm.Stages("study", **CARRY), **PRIORS).fit(first, **LONG).save(
        tmp_path / "a.nc", data=False
    )
    assert b"secret" not in (tmp_path / "a.nc").read_bytes()
    assert sm.load(tmp_path / "a.nc").fits == {}
    assert_posterior(sm.load(tmp_path / "a.nc").add(second, progress=False), data)
    regression(**PRIORS).fit(first, **LONG).save(tmp_path / "plain.nc")
    model = regression(sm.Stages("study", previous=tmp_path / "plain.nc", **CARRY), **PRIORS)
    assert_posterior(model.fit(second, **LONG), data)
    with pytest.raises(sm.InputError, match="counted twice"):
        sm.load(tmp_path / "a.nc").add(first)


def test_the_carried_density_equals_scipy():
    import oracle
    from points import some_draws

    from stanmm.model.design import Design, OtherStudies
    from stanmm.priors.carried import Belief

    belief = Belief(
        ["time", "sigma", "sd[subject:Intercept]", "age"],
        np.array([0, 1, 0.5, 0]),
        0.1 * np.eye(4) + 0.05,
    )
    design = Design(
        small.model(sm.SubjectEffects()).loaded(small.VISITS), OtherStudies(belief=belief)
    )
    draws, densities = some_draws(design, "embedded")
    expected = []
    for draw in draws:
        prior, likelihood = oracle.evaluate(design, draw)
        values = [
            draw["beta"][2],
            np.log(draw["sigma"]),
            np.log(draw["subject_sd"][0]),
            draw["beta"][3],
        ]
        expected.append(
            prior
            + likelihood.sum()
            + stats.multivariate_normal.logpdf(values, belief.mean, belief.covariance)
        )
    np.testing.assert_allclose(np.diff(densities), np.diff(expected), atol=1e-6)


@pytest.fixture(scope="module")
def depression():
    return sm.Model.from_toml(shipped("data") / "three_trials" / "depression.toml").fit(
        **small.QUICK
    )


def test_partition_weighs_the_studies_that_inform_an_effect(depression):
    own = {study: fit.quantities for study, fit in depression.fits.items()}
    expected = (136 * own["New York"]["peer:visit"] + 224 * own["Seattle"]["peer:visit"]) / 360
    np.testing.assert_allclose(depression.quantities["peer:visit"], expected)
    assert "peer:visit" in depression.left_out()["Beijing"]
    table = (
        depression.stages().query("study == 'pooled' and name == 'peer:visit'").set_index("stage")
    )
    assert table.loc[3].equals(table.loc[2])
    assert not table.loc[2].equals(table.loc[1])


def test_scales_are_stretched_and_arms_become_interventions(depression):
    beijing = depression.fits["Beijing"]
    assert (
        beijing.design.trial.y.sum() == 2 * TRIALS.query("study == 'Beijing'")["depression"].sum()
    )
    effect = beijing.effects([0]).set_index("contrast").loc["alarm and nurse - usual", "mean"]
    assert effect == pytest.approx(
        beijing.summary()["mean"][["reminder", "nurse", "reminder:nurse"]].sum()
    )


def test_adding_a_study_refits_nothing_and_equals_fitting_all(depression, tmp_path):
    spec = depression.model.to_dict()
    spec["stages"] = {k: v for k, v in spec["stages"].items() if k not in ("order", "ranges")} | {
        "ranges": {"Seattle": [0, 60]}
    }
    two = sm.Model.from_dict(spec).fit(TRIALS.query("study != 'Beijing'"), progress=False)
    two.save(tmp_path / "two.nc")
    three = sm.load(tmp_path / "two.nc").add(
        TRIALS.query("study == 'Beijing'"), "Beijing", outcome_range=[0, 30], progress=False
    )
    assert (
        two.add(TRIALS.query("study == 'Beijing'"), "Beijing", progress=False).fits["Seattle"]
        is two.fits["Seattle"]
    )
    pd.testing.assert_frame_equal(three.stages(), depression.stages())


def test_a_staged_results_folder(depression, tmp_path):
    depression.write(tmp_path)
    stages = pd.read_csv(tmp_path / "stages.csv")
    assert ",".join(stages) == "stage,study,name,mean,sd,lower,upper"
    assert list(stages.query("stage == 2")["study"].unique()) == ["New York", "Seattle", "pooled"]
    assert "<img" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert repr(sm.load(tmp_path)) == repr(depression)


def test_the_printout_describes_the_model_once(depression):
    lines = repr(depression).splitlines()
    assert lines.count("Family: gaussian") == 1
    assert sum(line.startswith("Subject effects") for line in lines) == 1


def test_a_study_without_the_control_arm_does_not_inform_an_arms_effect():
    visits = small.tables(subjects=40)[0]
    visits["study"] = np.where(visits["id"] <= 20, "first", "second")
    visits.loc[(visits["study"] == "second") & (visits["arm"] == "control"), "arm"] = "other"
    fit = small.model(sm.Stages("study")).fit(visits, **small.QUICK)
    assert {"Intercept", "arm[T.active]", "arm[T.other]"} <= set(fit.left_out()["second"])
    np.testing.assert_array_equal(
        fit.quantities["arm[T.active]"], fit.fits["first"].quantities["arm[T.active]"]
    )


def test_hierarchical_pooling_equals_numerical_integration():
    data = conjugate_data(shift=0.8, sizes=(60, 60, 60)).assign(y=lambda d: d["y"] - 1)
    stages = sm.Stages("study", pooling="hierarchical", heterogeneity="half_normal(0.5)")
    fit = sm.Model("y ~ 0 + x", stages, subject="id", time="t").fit(data, **LONG)
    given = hierarchical.stan_data(fit.model, fit.history)
    tau, mu = np.meshgrid(np.linspace(0.001, 3, 600), np.linspace(-3, 5, 800))
    variance = tau[..., None] ** 2 + np.diag(given["covariance"])
    weight = stats.norm.pdf(given["estimate"], mu[..., None], variance**0.5).prod(axis=2)
    weight *= stats.norm.pdf(tau, 0, 0.5) * stats.norm.pdf(mu, 0, given["common_scale"])
    weight /= weight.sum()
    mean, table = (weight * mu).sum(), fit.summary()
    spread = (weight * (mu - mean) ** 2).sum()
    assert table.loc["x", "mean"] == pytest.approx(mean, abs=0.02)
    assert table.loc["x", "sd"] == pytest.approx(spread**0.5, rel=0.07)
    assert table.loc["sd[study:x]", "mean"] == pytest.approx((weight * tau).sum(), rel=0.05)
    assert table.loc["new_study[x]", "sd"] == pytest.approx(
        (spread + (weight * tau**2).sum()) ** 0.5, rel=0.07
    )
    shrunk = (weight * (mu + tau**2 / variance[..., 1] * (given["estimate"][1] - mu))).sum()
    assert fit.history[-1].studies["b"]["x"].mean() == pytest.approx(shrunk, abs=0.005)


@pytest.mark.parametrize(("shift", "warned"), [(0, False), (2, True)])
def test_studies_that_conflict_get_a_warning(shift, warned):
    fit = regression(sm.Stages("study")).fit(conjugate_data(shift), **small.QUICK)
    assert any("conflict on x" in text for text in fit.warnings) is warned


def test_a_conflict_under_hierarchical_pooling_points_to_the_new_study():
    model = regression(sm.Stages("study", pooling="hierarchical"))
    fit = model.fit(conjugate_data(2), **small.QUICK)
    (text,) = [text for text in fit.warnings if "conflict on x" in text]
    assert "new study" in text and "use pooling" not in text


def test_sensitivity_equals_the_normal_closed_form():
    fit = regression(residual_sd="lognormal(0, 0.001)").fit(conjugate_data(), **LONG)
    table = fit.sensitivity("x", expected=0.5)
    (mean, sd), prior_sd = table.loc["vague", ["mean", "sd"]], 0.5 / 1.645
    for label, centre in (("sceptical", 0), ("enthusiastic", 0.5)):
        precision = sd**-2 + prior_sd**-2
        assert table.loc[label, "mean"] == pytest.approx(
            (mean / sd**2 + centre / prior_sd**2) / precision, abs=0.01
        )
    assert fit.sensitivity("x", expected=0.01).loc["sceptical", "method"] == "normal approximation"


def fractional(*terms, **settings):
    return sm.Model(
        "share ~ arm + time",
        *terms,
        subject="id",
        time="time",
        arm="arm",
        family="fractional",
        **settings,
    )


@pytest.mark.parametrize("weights", ["person", "row"])
def test_the_bootstrap_has_the_spread_of_the_sandwich_estimator(weights):
    visits = small.tables(subjects=300)[0].dropna()
    fit = fractional(weights=weights, corrected=False).fit(visits, seed=1, draws=1000)
    X = np.column_stack([np.ones(len(visits)), visits["arm"] == "control", visits["time"]])
    robust = (
        {"cov_type": "cluster", "cov_kwds": {"groups": visits["id"].to_numpy()}}
        if weights == "person"
        else {"cov_type": "HC0"}
    )
    theirs = statsmodels.GLM(visits["share"].to_numpy(), X, statsmodels.families.Binomial()).fit(
        **robust
    )
    assert (abs(fit.summary()["mean"] - theirs.params) < 0.1 * theirs.bse).all()
    np.testing.assert_allclose(fit.summary()["sd"], theirs.bse, rtol=0.06)
    table = fit.coefficients(threshold=-0.2)
    assert table.loc["time", "odds_ratio"] == pytest.approx(
        np.exp(np.median(fit.quantities["time"]))
    )
    assert table.loc["time", "p_above"] == np.mean(fit.quantities["time"] > -0.2)


def test_a_replicate_is_the_mode_of_the_printed_program():
    model = fractional()
    data, rng = model.stan_data(small.VISITS), np.random.default_rng(0)
    weight = rng.exponential(size=data["N"])
    engine = Embedded(model.stan_code(small.VISITS), data | {"row_weight": weight.tolist()})
    raw = optimize.minimize(lambda q: -engine.model.log_prob_grad(q)[0], np.zeros(3), tol=1e-9).x
    penalty = Penalty(
        *(np.array(data[f"prior_t_{name}"]) for name in ("rows", "df", "mean", "scale"))
    )
    ours = modes(
        np.array(data["X"]), (weight * data["y"])[None], weight[None], penalty, np.zeros(3)
    )
    np.testing.assert_allclose(
        ours[0], data["beta_guess"] + np.dot(data["beta_spread"], raw), atol=1e-4
    )


def test_separation_gives_a_finite_answer_and_says_so():
    visits = small.VISITS.assign(
        share=small.VISITS["share"].mask(small.VISITS["arm"] == "control", 1.0)
    )
    fit = fractional().fit(visits, seed=1, draws=100)
    assert 2 < fit.summary().loc["arm[T.control]", "mean"] < 15
    assert any("only successes" in text for text in fit.warnings)
    assert fit.coefficients()["classical"].isna().all()


def test_carrying_a_bootstrap_weighs_studies_by_precision():
    visits = small.tables(subjects=200)[0].assign(study=lambda d: np.where(d["id"] <= 60, "a", "b"))
    fit = fractional(sm.Stages("study", **CARRY)).fit(visits, seed=1, draws=1000)
    joint = fractional().fit(visits, seed=1, draws=1000).summary()
    assert (abs(fit.summary()["mean"] - joint["mean"]) < 0.3 * joint["sd"]).all()
    np.testing.assert_allclose(fit.summary()["sd"], joint["sd"], rtol=0.1)


def test_visits_that_a_study_lacks_aleft_out():
    said = sm.Model.from_toml(shipped("data") / "three_trials" / "adherence.toml").check()
    first, second = said.split("Study Seattle")
    assert left_out(first) >= {"reminder", "C(month)[T.9]"}
    assert "left out" not in second


def left_out(text):
    return set(text.split("cannot estimate ")[1].split(": left out")[0].split(", "))


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        (sm.Stages("study", ["a"]), "order lacks b"),
        (sm.Stages("study", ["a", "b", "x"]), "has no rows"),
        (
            sm.Stages("study", ranges={"a": [0, 1]}, common_range=[0, 9]),
            "outside the study's range",
        ),
        (sm.Stages(), "needs study"),
    ],
)
def test_bad_stages(stages, message):
    with pytest.raises(sm.InputError, match=message):
        regression(stages).check(conjugate_data())


def test_separate_tables_equal_one_table():
    data = conjugate_data()
    apart = regression(sm.Stages(files=dict(list(data.groupby("study"))))).fit(**small.QUICK)
    pd.testing.assert_frame_equal(
        apart.stages(), regression(sm.Stages("study")).fit(data, **small.QUICK).stages()
    )


def test_studies_keep_the_order_that_their_factors_declare():
    rows = pd.concat(small.VISITS.assign(study=name) for name in ("pilot", "main"))
    declared = {"study": ["pilot", "main"], "arm": ["control", "active"], "stay": ["short", "long"]}
    rows = rows.astype({name: pd.CategoricalDtype(order) for name, order in declared.items()})
    model = sm.Model("y ~ arm + stay", sm.Stages("study"), subject="id", time="time", arm="arm")
    designs = model._designs(rows.reset_index(drop=True))
    assert list(designs) == ["pilot", "main"]
    assert designs["main"].fixed[0].names == ["Intercept", "arm[T.active]", "stay[T.long]"]
