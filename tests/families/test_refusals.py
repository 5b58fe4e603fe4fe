"""Outcomes and settings that a family cannot take."""

import numpy as np
import pytest
import small

import stanmm as sm
from stanmm.errors import InputError

VISITS = small.VISITS


def first_row(column, value):
    return {column: VISITS[column].mask(VISITS.index == 0, value)}


@pytest.mark.parametrize(
    ("family", "columns", "words"),
    [
        ("poisson", first_row("fits", -1), "a whole number, 0 or more"),
        ("negative_binomial", first_row("fits", 1.5), "its denominator as exposure"),
        ("poisson", first_row("fits", 3e9), "too large"),
        ("poisson", first_row("days", 0), "days.*an exposure is above zero"),
        ("poisson", first_row("days", np.nan), "days.*missing"),
        ("poisson", {"fits": 0}, "0 on every row"),
        ("lognormal", first_row("bill", 0), "cannot be zero.*two_part"),
        ("lognormal", first_row("bill", -2), "without taking its log"),
        ("ordinal", {"grade": 2}, "2 on every row"),
        ("ordinal", {"grade": VISITS["event"]}, "two categories.*bernoulli"),
        ("ordinal", first_row("grade", 0.5), "whole number"),
        ("ordinal", first_row("grade", 4), "no row has a category between 2 and 4"),
        ("ordinal", {"grade": VISITS.index}, "at most 30"),
    ],
)
def test_impossible_data(family, columns, words):
    settings = {"exposure": "days"} if small.COLUMNS[family] == "fits" else {}
    with pytest.raises(InputError, match=words):
        small.model(family=family, **settings).stan_code(VISITS.assign(**columns))


def test_exposure_belongs_to_counts():
    with pytest.raises(InputError, match="exposure is a setting of family = 'poisson' or"):
        small.model(family="lognormal", exposure="days")


def test_an_ordinal_formula_keeps_its_intercept():
    model = sm.Model("grade ~ 0 + time", subject="id", time="time", family="ordinal")
    with pytest.raises(InputError, match="cannot leave the intercept out"):
        model.stan_code(VISITS)


def test_ordinal_studies_are_not_pooled():
    with pytest.raises(InputError, match="cutpoints belong to one study"):
        small.model(sm.Stages(study="stay"), family="ordinal")


@pytest.mark.parametrize(
    ("family", "value", "words"), [("poisson", 0, "no events"), ("ordinal", 2, "only the score 2")]
)
def test_an_arm_at_the_end_of_the_scale_gets_a_caution(family, value, words):
    column = small.COLUMNS[family]
    visits = VISITS.assign(**{column: VISITS[column].mask(VISITS["arm"] == "active", value)})
    cautions = small.Design(small.model(family=family).loaded(visits)).trial.cautions
    assert [text for text in cautions if f"Arm 'active' has {words}" in text]
