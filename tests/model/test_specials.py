"""offset() and mmrm's covariance structures give the model that they stand for."""

from pathlib import Path

import pytest

import stanmm as sm

CASES = Path(__file__).parents[1] / "cases"
LAYOUT = {"subject": "id", "time": "week", "arm": "arm"}


def test_an_offset_is_the_exposure():
    model = sm.Model.from_toml(CASES / "effects" / "offset_in_formula" / "model.toml")
    expected = sm.Model(
        "k ~ arm * C(week) + (1 | id)",
        **LAYOUT,
        reference="placebo",
        family="poisson",
        exposure="days",
        file=model.layout.file,
    )
    assert model.to_dict() == expected.to_dict()
    assert "per unit of days" in model.check()


def test_the_formula_of_mmrm_gives_an_unstructured_covariance():
    model = sm.Model.from_toml(CASES / "shapes" / "mmrm_us_syntax" / "model.toml")
    assert model.options.formula == "bdi ~ arm * C(month)"
    assert "unstructured" in model.check()


@pytest.mark.parametrize(
    ("written", "residual"),
    [
        ("y ~ us(week | id) + arm", {"correlation": "unstructured"}),
        ("y ~ 1 + ar1(factor(WEEK)|`id`) + arm", {"correlation": "ar1"}),
        ("y ~ 1 + arm + ar1h( week | id )", {"correlation": "ar1", "sd_by": ["visit"]}),
        ("y ~ 1 + arm + toep(week | id)", {"correlation": "toeplitz"}),
        ("y ~ 1 + arm + toeph(week | id)", {"correlation": "toeplitz", "sd_by": ["visit"]}),
        ("y ~ 1 + arm + sp_exp(week | id)", {"correlation": "exponential"}),
        (
            "y ~ 1 + arm + us(week | arm / id)",
            {"correlation": "unstructured", "correlation_by": ["arm"]},
        ),
    ],
)
def test_each_structure_is_its_residual_term(written, residual):
    expected = sm.Model("y ~ 1 + arm", sm.Residual(**residual), **LAYOUT)
    assert sm.Model(written, **LAYOUT).to_dict() == expected.to_dict()


@pytest.mark.parametrize(
    ("added", "settings", "said"),
    [
        ("offset(log(days))", {}, "needs family = 'poisson'"),
        ("offset(days)", {"family": "poisson"}, "not the log of one column"),
        ("offset(log(days / 7))", {"family": "poisson"}, "not the log of one column"),
        ("offset(log(days))", {"family": "poisson", "exposure": "weeks"}, "Keep one"),
        ("arm:offset(log(days))", {"family": "poisson"}, "added on its own"),
        ("us(visit | id)", {}, "names visit as the time"),
        ("us(week | site)", {}, "names site as the subject"),
        ("us(week | sex / id)", {}, "names sex as the arm"),
        ("us(week)", {}, "should be us"),
        ("week - offset(log(days))", {"family": "poisson"}, "can only be added"),
        ("ad(week | id)", {}, r"use us\(week \| id\)"),
        ("sp_exp(week, dose | id)", {}, "several coordinates"),
        ("toep(week | id) + (1 | id)", {}, "random intercept cannot be told"),
        ("cs(week | id)", {}, "compound symmetry"),
        ("us(week | id) + ar1(week | id)", {}, r"one \[residual\]"),
    ],
)
def test_what_stands_for_nothing_is_refused(added, settings, said):
    with pytest.raises(sm.InputError, match=said):
        sm.Model(f"y ~ arm + {added}", **LAYOUT, **settings)
