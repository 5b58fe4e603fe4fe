"""Every template's log density against the dense SciPy calculation in oracle.py."""

import numpy as np
import oracle
import pytest
import small
from points import some_draws

from stanmm.posterior.latent import Latent, by_quadrature


def assert_matches(design, engine):
    draws, densities = some_draws(design, engine)
    expected = [oracle.evaluate(design, draw) for draw in draws]
    totals = np.array([prior + likelihood.sum() for prior, likelihood in expected])
    assert np.ptp(totals) > 0.01
    np.testing.assert_allclose(densities - densities[0], totals - totals[0], atol=1e-5)
    return draws, np.array([likelihood for _, likelihood in expected])


@pytest.mark.parametrize("case", small.CASES)
def test_log_density_equals_scipy(case, engine):
    terms, settings = small.CASES[case]
    design = small.design(*terms, **settings)
    draws, by_subject = assert_matches(design, engine)
    if not by_quadrature(design):
        batch = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
        batch |= design.derived(batch)
        ours = Latent(design, np.random.default_rng(0)).draw(batch)["log_likelihood"]
        np.testing.assert_allclose(ours, by_subject, atol=1e-6)


@pytest.mark.parametrize("guarded", [True, False])
def test_both_sums_over_labels_are_exact(guarded, monkeypatch):
    monkeypatch.setattr("stanmm.stan.pilot.UNGUARDED_BELOW", -1 if guarded else 1e9)
    design = small.design(small.dp())
    assert_matches(design, "embedded")
    assert design.clusters.guarded is guarded


def test_the_comparison_fails_for_a_wrong_program(monkeypatch):
    import stanmm.stan.program as module

    right = module.write_program
    monkeypatch.setattr(module, "write_program", lambda d: right(d).replace("-N * log", "-J * log"))
    with pytest.raises(AssertionError):
        assert_matches(small.design(small.normal()), "embedded")
