"""`margins()` for every family and term, against the simulated people of brute.py."""

import itertools

import brute
import numpy as np
import pytest
import small

import stanmm as sm
from stanmm.estimand.margins import margins as margins_of
from stanmm.estimand.request import estimand_of
from stanmm.posterior.predict import draw_prior

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # one draw has no SD
PEOPLE, TIME, DRAWS = 30_000, 5.0, 2
EXPONENTIAL = ("two_part", "poisson", "negative_binomial", "lognormal", *small.MANY_ZEROS)


def cases():
    found = {
        name: case
        for name, case in small.CASES.items()
        if name.startswith((*small.COLUMNS, "curves", "patterns", "spline", "dp-shared"))
        or name.endswith(("-two_part", "-session", "-scalar"))
    }
    for name, (terms, settings) in small.CASES.items():
        varied = name.endswith(("-vector", "-edges", "-overlap")) or name.startswith("ddp")
        if varied and "priors" not in settings:
            found[name] = (terms, {"family": "bernoulli"} | settings)
    found["ddp-gaussian"] = small.CASES["ddp-iid"]
    found["log1p"] = ([small.normal(), sm.Brownian()], {"family": "two_part", "amount": "log1p"})
    return found


CASES = cases()


def moderate_draws(design):
    """From the prior, shrunk until averages of the outcome settle."""
    draws = draw_prior(design, DRAWS, np.random.default_rng(0))
    shrink = 0.2 if design.family.name in EXPONENTIAL else 0.5
    for name, values in draws.items():
        if name.startswith("beta"):
            draws[name] = 0.05 * values
        elif name.endswith(("_sd", "_effect", "_level", "_coef", "sigma")):
            draws[name] = shrink * values
    return draws


def assert_margins(case, elements, tamper=None):
    terms, settings = CASES[case]
    design = small.design(*terms, **settings, chains=1)
    draws, rng = moderate_draws(design), np.random.default_rng(1)
    for d, (arm, label) in itertools.product(range(DRAWS), enumerate(design.trial.arms)):
        draw = {name: values[d] for name, values in draws.items()}
        people = brute.People(design, draw | (tamper or {}), arm, TIME, elements, PEOPLE, rng)
        simulated = people.outcomes()
        if arm == 0:
            fit = sm.Fit(design, {n: v[d : d + 1] for n, v in draws.items()}, {}, "", {}, {})
            table = fit.margins([TIME], list(simulated), elements=elements).set_index(
                ["arm", "scale"]
            )
        for scale, values in simulated.items():
            error = values.std() / PEOPLE**0.5
            assert table.loc[(label, scale), "mean"] == pytest.approx(
                values.mean(), abs=4.5 * error + 1e-4
            )


@pytest.mark.parametrize("case", CASES)
def test_new_people_with_new_elements(case):
    assert_margins(case, "new")


@pytest.mark.parametrize("elements", ["delivered", "zero"])
@pytest.mark.parametrize("case", ["iid-vector", "car-two_part", "ddp-mixed", "dp-session"])
def test_the_other_margins(case, elements):
    assert_margins(case, elements)


def test_the_chance_of_a_higher_category():
    terms, settings = CASES["ordinal-dp"]
    design = small.design(*terms, **settings, chains=1)
    draws = {name: values[:1] for name, values in moderate_draws(design).items()}
    draws["beta"][0, design.fixed[0].names.index("arm[T.active]")] = 2
    draw, rng = {name: values[0] for name, values in draws.items()}, np.random.default_rng(1)
    control, active = (
        brute.People(design, draw, arm, TIME, "new", PEOPLE, rng).outcomes()["mean"]
        for arm in (0, 1)
    )
    wins = (active > control) + (active == control) / 2
    table = sm.Fit(design, draws, {}, "", {}, {}).margins([TIME], "chance_higher")
    assert abs(wins.mean() - 0.5) > 0.05
    assert list(table["mean"]) == [
        0.5,
        pytest.approx(wins.mean(), abs=4.5 * wins.std() / PEOPLE**0.5),
    ]


def test_the_comparison_fails_when_elements_are_not_integrated_over():
    with pytest.raises(AssertionError):
        assert_margins("iid-vector", "new", {"membership_sd": np.zeros(2)})


def test_pairing_many_covariates_with_many_attendances_stays_near_all_pairs(monkeypatch):
    visits, attendance = small.tables(subjects=150)
    term = sm.Membership(attendance, "session", weight="dose")
    design = small.Design(small.model(term, family="bernoulli", chains=1).loaded(visits))
    draws = moderate_draws(design)
    draws = {name: values[:1] * (5 if name == "beta" else 1) for name, values in draws.items()}

    def margins():
        return margins_of(design, draws, estimand_of(design, [5], ["probability", "log_odds"]))

    paired = margins()
    monkeypatch.setattr("stanmm.estimand.population.MOST_PAIRS", 10**6)
    exact = margins()
    assert 0 < np.abs(paired["probability"] - exact["probability"]).max() < 0.002
    np.testing.assert_allclose(paired["log_odds"], exact["log_odds"], atol=1e-9)
