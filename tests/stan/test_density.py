"""Every template's log density against the dense SciPy calculation in oracle.py."""

import numpy as np
import oracle
import pytest
import small
from points import some_draws

from stanmm.engines import Embedded
from stanmm.likelihood.latent import Latent, by_quadrature


def assert_matches(design, engine):
    draws, densities = some_draws(design, engine)
    expected = [oracle.evaluate(design, draw) for draw in draws]
    totals = np.array([prior + likelihood.sum() for prior, likelihood in expected])
    assert np.ptp(totals) > 0.01
    np.testing.assert_allclose(densities - densities[0], totals - totals[0], atol=1e-5)
    return draws, np.array([likelihood for _, likelihood in expected])


@pytest.mark.parametrize(("case", "engine"), small.ON_ENGINES)
def test_log_density_equals_scipy(case, engine):
    design = small.design_of(case)
    draws, by_subject = assert_matches(design, engine)
    if not (by_quadrature(design) or design.censored):
        batch = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
        batch |= design.derived(batch, oracle.pilot_of(design))
        ours = Latent(design, np.random.default_rng(0)).draw(batch)["log_likelihood"]
        np.testing.assert_allclose(ours, by_subject, atol=1e-6)


def test_the_faster_sum_over_labels_is_exact_and_the_one_given_out_never_overflows():
    model = small.model(small.dp())
    code, data = model.stan_code(small.VISITS), model.stan_data(small.VISITS)
    given, faster = (Embedded(code, data | changed).model for changed in ({}, {"guarded": 0}))
    points = np.random.default_rng(0).uniform(-1, 1, (200, given.n_unconstrained))
    assert faster.log_prob_grad(points[0] / 4)[0] == pytest.approx(
        given.log_prob_grad(points[0] / 4)[0]
    )
    finite = [
        [np.isfinite(one.log_prob_grad(2 * point)[0]) for point in points]
        for one in (given, faster)
    ]
    assert all(finite[0]) and not all(finite[1])


def test_the_comparison_fails_for_a_wrong_program(monkeypatch):
    import stanmm.stan.program as module

    right = module.write_program
    monkeypatch.setattr(
        module, "write_program", lambda *given: right(*given).replace("-N * log", "-J * log")
    )
    with pytest.raises(AssertionError):
        assert_matches(small.design(small.normal()), "embedded")
