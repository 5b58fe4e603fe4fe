"""lme4's bars stand for terms."""

import pytest
import small

import stanmm as sm

LAYOUT = {"subject": "id", "time": "time", "arm": "arm"}


@pytest.mark.parametrize(
    ("written", "fixed", "terms"),
    [
        ("y ~ arm + (1 | id)", "y ~ arm", [sm.SubjectEffects()]),
        (
            "y ~ arm + (1 | stay/id)",
            "y ~ arm",
            [sm.Session("stay", formula="1"), sm.SubjectEffects()],
        ),
        (
            "y ~ (1 + time || id) + arm",
            "y ~ 1 + arm",
            [sm.SubjectEffects("1 + time", correlated=False)],
        ),
        (
            "y ~ arm + (I(time > 1)|id) + (age + time) + (1 | `room`)",
            "y ~ arm + (age + time)",
            [sm.SubjectEffects("I(time > 1)"), sm.Session("room", formula="1")],
        ),
    ],
)
def test_bars_give_the_model_of_their_terms(written, fixed, terms):
    ours, expected = sm.Model(written, **LAYOUT), sm.Model(fixed, *terms, **LAYOUT)
    assert ours.stan_code(small.VISITS) == expected.stan_code(small.VISITS)
    assert ours.stan_data(small.VISITS) == expected.stan_data(small.VISITS)
    assert (
        sm.Model.from_dict({"data": LAYOUT, "model": {"formula": written}}).to_dict()
        == ours.to_dict()
    )


def test_a_logical_or_is_not_a_bar():
    assert sm.Model("y ~ arm + I((time > 3) | (time < 1))", **LAYOUT).terms == []


@pytest.mark.parametrize(
    ("formula", "said"),
    [("y ~ (1 | wing/room/bed)", "a bar of its own"), ("y ~ factor(time)", r"write C\(\)")],
)
def test_other_forms_get_a_pointer(formula, said):
    with pytest.raises(sm.InputError, match=said):
        sm.Model(formula, **LAYOUT)
