"""Effects and paths that are drawn back, against dense Gaussian conditioning."""

import numpy as np
import oracle
import pytest
import small
from points import some_draws
from scipy import integrate, special, stats

import stanmm as sm
from stanmm.likelihood.latent import Latent

DRAWS = 20_000


def repeated(draw, rng):
    """One draw of the parameters, with fresh standard normals each time."""
    batch = {name: np.repeat(np.asarray(v)[None], DRAWS, axis=0) for name, v in draw.items()}
    return batch | {
        n: rng.normal(size=batch[n].shape) for n in ("subject_z", "path_z") if n in batch
    }


@pytest.mark.parametrize(
    "case", ["gaussian-normal", "gaussian-normal-path", "two_part-normal-path"]
)
def test_drawn_effects_have_the_conditional_moments(case):
    design, rng = small.design_of(case), np.random.default_rng(0)
    draw = some_draws(design, "embedded")[0][0]
    out, eta = Latent(design, rng).draw(repeated(draw, rng)), oracle.shared_terms(design, draw)[1]
    for j in (0, 4, 7):
        rows = np.flatnonzero(design.trial.subject == j)
        own = []
        for part in design.parts:
            Z = oracle.columns(design.effects.columns.labels, part)[rows]
            path = out["path"][:, rows, design.paths.column(part)] if design.paths else 0
            own.append(out["subject_effect"][:, j] @ Z.T + path)
        joint = np.block(
            [
                [oracle.latent_covariance(design, draw, a, b, rows) for b in design.parts]
                for a in design.parts
            ]
        )
        seen = design.likelihood.integrated.measured[rows]
        index = len(joint) - len(rows) + np.flatnonzero(seen)
        gain = joint[:, index] @ np.linalg.inv(
            joint[np.ix_(index, index)] + draw["sigma"] ** 2 * np.eye(seen.sum())
        )
        mean = (
            gain
            @ (design.likelihood.integrated.y - eta[design.likelihood.integrated.name])[rows][seen]
        )
        covariance = joint - gain @ joint[index]
        sd = np.sqrt(np.diag(covariance))
        drawn = np.hstack(own)
        assert np.abs((drawn.mean(axis=0) - mean) / sd).max() < 4.5 / DRAWS**0.5
        assert (
            np.abs((np.cov(drawn.T) - covariance) / np.outer(sd, sd)).max()
            < 4.5 * (2 / DRAWS) ** 0.5
        )


def test_labels_follow_their_conditional_probabilities():
    design, rng = small.design(small.dp()), np.random.default_rng(0)
    draw = some_draws(design, "embedded")[0][0]
    out, mu = (
        Latent(design, rng).draw(repeated(draw, rng)),
        oracle.shared_terms(design, draw)[1][""],
    )
    log_weight = draw["arm_log_weight"][design.trial.arm]
    atoms = draw["atom"] - (np.exp(log_weight) @ draw["atom"])[:, None]
    fitted = mu[:, None] + atoms[design.trial.subject, :, 0]
    fitted += atoms[design.trial.subject, :, 1] * oracle.TIME[:, None]
    by_row = stats.norm.logpdf(design.trial.y[:, None], fitted, draw["sigma"])
    expected = special.softmax(design.trial.by_subject(by_row, axis=0) + log_weight, axis=1)
    assert np.abs(np.eye(4)[out["cluster"]].mean(axis=0) - expected).max() < 4.5 * 0.5 / DRAWS**0.5
    np.testing.assert_allclose(out["subject_effect"], atoms[range(12), out["cluster"]], rtol=1e-6)


def with_sds(design, sds):
    """A draw with these SDs in each part. The quadrature's error grows with the SDs, so they
    cannot be left to a chain.
    """
    draw = some_draws(design, "embedded", count=1)[0][0]
    return draw | {"subject_sd": np.tile(sds, len(design.parts))}


@pytest.mark.parametrize("family", ["binomial", "two_part"])
def test_one_logistic_effect_is_integrated_out(family):
    design = small.design(sm.SubjectEffects(), family=family)
    draw = with_sds(design, [2.0])
    batch = {name: np.asarray(value)[None] for name, value in draw.items()}
    ours = Latent(design, np.random.default_rng(0)).draw(batch)["log_likelihood"][0]
    eta = oracle.shared_terms(design, draw)[1]
    for j, value in enumerate(ours):
        rows = np.flatnonzero(design.trial.subject == j)
        own = {name: values[rows] for name, values in eta.items()}
        total, mean, spread = oracle.subject_given_cluster(design, draw, own, rows)

        def integrand(z, rows=rows, mean=mean, spread=spread):
            odds = mean + z * spread[0, 0] ** 0.5
            return np.exp(
                oracle.outcome_density(design, design.trial.y[rows], odds, rows).sum()
            ) * stats.norm.pdf(z)

        assert value == pytest.approx(
            total + np.log(integrate.quad(integrand, -9, 9, epsabs=0)[0]), abs=2e-3
        )


@pytest.mark.parametrize("family", ["binomial", "two_part"])
def test_two_logistic_effects_are_integrated_out(family):
    design = small.design(small.normal(), family=family)
    draw = with_sds(design, [1.5, 0.4])
    batch = {name: np.asarray(value)[None] for name, value in draw.items()}
    ours = Latent(design, np.random.default_rng(0)).draw(batch)["log_likelihood"][0]
    eta, axis = oracle.shared_terms(design, draw)[1], np.linspace(-7, 7, 141)
    grid = np.stack(np.meshgrid(axis, axis), axis=2).reshape(-1, 2)
    for j, value in enumerate(ours):
        rows = np.flatnonzero(design.trial.subject == j)
        own = {name: values[rows] for name, values in eta.items()}
        total, mean, spread = oracle.subject_given_cluster(design, draw, own, rows)
        variances, vectors = np.linalg.eigh(spread)
        root = (vectors * np.sqrt(np.maximum(variances, 0)))[:, -2:]
        odds = mean + grid[:, : root.shape[1]] @ root.T
        terms = oracle.outcome_density(design, design.trial.y[rows], odds, rows).sum(axis=1)
        total += special.logsumexp(terms + stats.norm.logpdf(grid).sum(axis=1)) + np.log(0.1**2)
        assert value == pytest.approx(total, abs=5e-3)
