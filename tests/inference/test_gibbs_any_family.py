"""The sweeps for any family work with the likelihood that Stan has, in every model that gets them.

test_density.py ties that likelihood to SciPy, and test_gibbs.py checks that nothing drifts.
"""

import numpy as np
import oracle
import pytest
import small
from points import some_draws

from stanmm.engines import Embedded, Request
from stanmm.inference.gibbs_any_family import AnyFamilyGibbs
from stanmm.inference.sweep_choice import sweeps_for
from stanmm.likelihood.latent import Latent
from stanmm.stan.program import Program

SWEPT = [
    name
    for name, (terms, settings) in small.CASES.items()
    if "ddp" not in name
    and settings.get("family", "gaussian") not in ("gaussian", "lognormal")
    and any(type(getattr(term, "prior", None)).__name__ == "DP" for term in terms[:1])
]


def by_stan(design, parameters):
    """All of Stan's variables at these values of its parameters."""
    program, count = Program(design), len(parameters["stick"])
    starts = [{name: parameters[name][c] for name in program.parameters} for c in range(count)]
    request = Request(1, count, 0, 1, 1, max_depth=1, starts=starts, step_size=1e-13)
    run = Embedded(program.code, program.data(oracle.pilot_of(design))).sample(request)
    return {name: values[:, 0] for name, values in run.draws.items()}


def in_each_cluster(latent, effects, draws):
    return latent.total[..., None] + latent.in_clusters(effects[:, None], draws)


@pytest.mark.parametrize("case", SWEPT)
def test_the_sweeps_see_stans_likelihood_and_its_slopes(case, monkeypatch):
    design, rng = small.design_of(case), np.random.default_rng(0)
    assert sweeps_for(design) in (AnyFamilyGibbs, None)
    flat = lambda _, beta: np.zeros(len(beta))  # noqa: E731
    monkeypatch.setattr("stanmm.priors.coefficients.CoefficientPriors.log_density", flat)
    draws = some_draws(design, "embedded")[0]
    last = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
    sweeps = AnyFamilyGibbs(design, oracle.pilot_of(design))
    new = by_stan(design, last | sweeps.move(last, 17, rng))
    assert np.abs(new["cluster_effect"] - last["cluster_effect"]).max() > 0.01

    afresh, effects = Latent(design, rng), sweeps.atoms - sweeps.origin
    afresh.hold(new)
    expected = in_each_cluster(afresh, new["cluster_effect"], new)
    found = in_each_cluster(sweeps.latent, effects, last)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)

    own = np.repeat(effects[:, :1], len(design.trial.subjects), axis=1)
    value, slope, _ = sweeps.latent.expansion(own, last)
    np.testing.assert_allclose(sweeps.latent.total + value, found[..., 0], atol=1e-8)
    step = 1e-5 * rng.normal(size=own.shape)
    above, below = (sweeps.latent.expansion(own + s, last)[0] for s in (step, -step))
    np.testing.assert_allclose((above - below) / 2, (slope * step).sum(2), rtol=1e-3, atol=1e-8)


def test_those_cases_have_every_family_that_is_not_normal():
    families = {small.CASES[case][1]["family"] for case in SWEPT}
    assert families == set(small.COLUMNS) - {"gaussian", "lognormal"}
