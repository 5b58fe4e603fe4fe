"""Default fits of counts and ordered scores, against lme4, glmmTMB and ordinal's clmm."""

import pytest
from trials import RUN, analysis

import stanmm as sm

LONG = RUN | {"warmup": 400, "draws": 1500}
EPILEPSY = {
    "poisson": ([(-0.335, 0.152), (-0.059, 0.020), (1.011, 0.101)], 0.524),
    "negative_binomial": ([(-0.334, 0.151), (-0.055, 0.033), (1.011, 0.101)], 0.489),
}


def assert_agrees(fit, coefficients, sd):
    table = fit.summary()
    for name, (estimate, error) in coefficients.items():
        assert table.loc[name, "mean"] == pytest.approx(estimate, abs=0.25 * error), name
        assert table.loc[name, "sd"] == pytest.approx(error, rel=0.15), name
    assert table.loc["sd[subject:Intercept]", "mean"] == pytest.approx(sd, rel=0.15)


def test_a_count_outcome():
    fit = analysis("count_outcome").fit(**RUN | {"draws": 1000})
    row = fit.coefficients().loc["arm[T.active]"]
    assert row["mean"] == pytest.approx(-0.63, abs=0.25 * 0.15)
    assert row["sd"] == pytest.approx(0.15, rel=0.15)
    assert row["rate_lower"] < row["rate_ratio"] < row["rate_upper"] < 1


@pytest.mark.slow
@pytest.mark.parametrize("family", EPILEPSY)
def test_epilepsy(family, real_data):
    layout = {"subject": "patient", "time": "period", "arm": "arm", "reference": "placebo"}
    formula = "seizures ~ arm + period + log(baseline)"
    model = sm.Model(formula, sm.SubjectEffects("1"), family=family, **layout)
    fit, (estimates, sd) = model.fit(real_data / "epilepsy.csv", **LONG), EPILEPSY[family]
    names = ["arm[T.progabide]", "period", "log(baseline)"]
    assert_agrees(fit, dict(zip(names, estimates, strict=True)), sd)
    if family == "negative_binomial":
        assert fit.summary().loc["shape", "mean"] == pytest.approx(7.5, rel=0.15)


@pytest.mark.slow
def test_improvement_on_an_antidepressant(real_data):
    layout = {"subject": "patient", "time": "week", "arm": "arm", "reference": "placebo"}
    model = sm.Model("improvement ~ arm * week", sm.SubjectEffects("1"), family="ordinal", **layout)
    fit = model.fit(real_data / "antidepressant.csv", **LONG)
    assert_agrees(fit, {"week": (-0.263, 0.062), "arm[T.drug]:week": (-0.206, 0.090)}, 2.24)
