"""The Gibbs sweeps leave the posterior as it is.

Parameters come from the prior, and outcomes from them, so each is a draw from its own posterior.
It must still be one after the sweeps: no quantity may drift, whether or not it involves the data.
"""

import numpy as np
import pytest
import small
from points import some_draws
from scipy import special

import stanmm as sm
from stanmm.inference import weights
from stanmm.inference.gibbs import BlockedGibbs, gibbs_applies
from stanmm.inference.pilot import fit_pilot
from stanmm.posterior.predict import draw_prior

COUNT, LIMIT = 6000, 4  # standard errors; about 80 comparisons pass together 99.5% of the time
NAMES = ("Intercept", "arm[T.active]", "time", "arm[T.active]:time", "age")
PRIORS = dict.fromkeys(NAMES, "normal(0, 0.5)") | {"time": "student_t(5, 0.2, 0.3)"}
CASES = {
    "by arm": ({"sd": "half_normal(1)"}, "lognormal(0, 0.3)"),
    "shared": (
        {"weights": "shared", "precision": "gamma(3, 2)", "correlated": False},
        "exponential(1)",
    ),
    "wishart": (
        {"precision": "wishart(5, 0.4)", "concentration": "gamma(6, 2)"},
        "half_student_t(4, 1)",
    ),
}


def design_of(case):
    settings, residual = CASES[case]
    design = small.design(small.dp(**settings), coefficients=PRIORS, residual_sd=residual)
    return design, fit_pilot(design)


def from_prior(design, pilot, rng):
    clusters = design.clusters
    state = draw_prior(design, COUNT, rng)
    state["subject_L"] = clusters.scale.cholesky(state)
    state["atom"] = clusters.scale.scaled(state, rng.normal(size=(COUNT, 4, 2)))
    if clusters.tilt:
        state["tilt_z"] = rng.normal(size=(COUNT, 1, 4))
        state |= clusters.raw_tilts(state["tilt_z"], state["tilt_sd"], state["log_weight"])
    state |= clusters.raw(
        pilot, state["concentration"], state["log_weight"], state["atom"], state["subject_L"]
    )
    return state | {"beta_raw": state["beta"] @ np.linalg.inv(design.fixed[0].whitening(pilot)).T}


def natural(design, pilot, raw):
    """Log weights by arm, atoms, and each row's mean in each cluster, from Stan's parameters."""
    clusters, trial = design.clusters, design.trial
    left = raw["stick"] ** (1 / raw["concentration"][:, None])
    weight = np.pad(1 - left, ((0, 0), (0, 1)), constant_values=1)
    weight[:, 1:] *= left.cumprod(axis=1)
    L = clusters.scale.cholesky(raw)
    rough = clusters.mass(weight)[..., None, None] * pilot.subjects.information
    root = np.linalg.cholesky(rough + np.linalg.inv(L @ L.swapaxes(1, 2))[:, None])
    atoms = np.linalg.solve(root.swapaxes(2, 3), raw["atom_raw"][..., None])[..., 0]
    tilts = np.zeros((COUNT, 2, 4))
    if clusters.tilt:
        sd = raw["tilt_sd"][:, None]
        z = raw["tilt_raw"][:, 0] / np.sqrt(1 + sd**2 * clusters.tilt_information * weight)
        tilts = (sd * z)[:, None] * np.array([[1], [-1]]) / 2**0.5
    by_arm = special.log_softmax(np.log(weight + 1e-300)[:, None] + tilts, axis=2)
    Z, beta = (
        design.effects.columns.values,
        raw["beta_raw"] @ design.fixed[0].whitening(pilot).T,
    )
    centres = ((np.exp(by_arm) @ atoms)[:, trial.arm[trial.subject]] * Z).sum(axis=2)
    means = (beta @ design.fixed[0].X.T - centres)[:, None] + atoms @ Z.T
    return by_arm, atoms, beta, means


def quantities(design, pilot, raw, y):
    by_arm, atoms, beta, means = natural(design, pilot, raw)
    sigma = raw["sigma"][:, None, None]
    rows = -(((y[:, None] - means) / sigma) ** 2) / 2 - np.log(sigma)
    terms = design.trial.by_subject(rows) + by_arm[:, design.trial.arm].swapaxes(1, 2)
    L = design.clusters.scale.cholesky(raw)
    found = {
        name: np.log(raw[name]) for name in ("sigma", "concentration", "tilt_sd") if name in raw
    }
    found |= {"sd": np.log(raw["subject_sd"]), "covariance": np.tanh(L[:, 1, 0])}
    found |= {"stick": raw["stick"], "shares": np.exp(by_arm), "beta": np.log1p(beta**2)}
    found |= {"ties": np.exp(2 * by_arm).sum(axis=2), "atoms": np.log1p(atoms**2).sum(axis=1)}
    return found | {"likelihood": special.logsumexp(terms, axis=1).sum(axis=1)}


def drifts(case):
    """How many standard errors each quantity's mean moves."""
    (design, pilot), rng = design_of(case), np.random.default_rng(0)
    gibbs, trial, before = BlockedGibbs(design, pilot), design.trial, from_prior(design, pilot, rng)
    by_arm, _, _, means = natural(design, pilot, before)
    labels = (by_arm[:, trial.arm] + rng.gumbel(size=(COUNT, len(trial.arm), 4))).argmax(axis=2)
    mean = np.take_along_axis(means, labels[:, None, trial.subject], axis=1)[:, 0]
    y = design.parts[0].y = rng.normal(mean, before["sigma"][:, None])
    after = gibbs.move(before, 30, rng)
    assert np.mean(after["concentration"] != before["concentration"]) > 0.1
    old, new = (quantities(design, pilot, raw, y) for raw in (before, after))
    moves = {name: (new[name] - old[name]).reshape(COUNT, -1) for name in old}
    return {n: np.abs(d.mean(0) / (d.std(0) + 1e-12)).max() * COUNT**0.5 for n, d in moves.items()}


@pytest.mark.parametrize("case", CASES)
def test_nothing_drifts(case):
    assert {name: z for name, z in drifts(case).items() if z > LIMIT} == {}


def test_the_check_sees_a_prior_that_is_left_out(monkeypatch):
    flat = lambda _, beta: np.zeros(len(beta))  # noqa: E731
    monkeypatch.setattr("stanmm.priors.coefficients.CoefficientPriors.log_density", flat)
    assert drifts("by arm")["beta"] > LIMIT


def test_the_check_sees_a_wrong_marginal(monkeypatch):
    right = weights._Marginal._log_density
    monkeypatch.setattr(
        weights._Marginal, "_log_density", lambda m, a, h: right(m, a, h) - np.log(a)
    )
    assert drifts("shared")["concentration"] > LIMIT


@pytest.mark.parametrize("case", CASES)
def test_no_sweeps_give_back_stans_parameters(case):
    design, pilot = design_of(case)
    draws = some_draws(design, "embedded")[0]
    last = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
    for name, values in BlockedGibbs(design, pilot).move(last, 0, np.random.default_rng(0)).items():
        np.testing.assert_allclose(values, last[name], atol=1e-7, err_msg=name)


def test_stan_works_alone_where_sweeps_would_be_wrong():
    assert gibbs_applies(small.design(small.dp(), small.membership("car")))
    assert not gibbs_applies(small.design(small.dp(), family="bernoulli"))
    assert not gibbs_applies(small.design(small.dp(), sm.Brownian()))
    common_slope = small.model(small.dp()).replace(formula="y ~ arm + time")
    assert not gibbs_applies(type(small.design())(common_slope.loaded(small.VISITS)))


@pytest.mark.parametrize(
    ("engine", "chains"), [("embedded", 1), pytest.param("cmdstan", 2, marks=pytest.mark.cmdstan)]
)
def test_a_fit_with_sweeps_agrees_with_stan_alone_and_repeats(engine, chains, monkeypatch):
    model = small.model(small.dp(), small.membership("car"))
    with monkeypatch.context() as patch:
        patch.setattr("stanmm.inference.tuning.gibbs_applies", lambda _: False)
        alone = model.fit(small.VISITS, **small.QUICK | {"draws": 1500})
    settings = {"engine": engine, "chains": chains, "warmup": 100, "draws": 1000 // chains}
    swept = model.fit(small.VISITS, **small.QUICK | settings)
    assert (alone.info["swept"], swept.info["swept"]) == (False, True)
    one, other = alone.summary(), swept.summary()
    error = np.sqrt(sum(table["sd"] ** 2 / table["ess_bulk"] for table in (one, other)))
    assert ((one["mean"] - other["mean"]).abs() / error).max() < LIMIT
    short = small.QUICK | {"engine": engine, "chains": 3, "warmup": 10, "draws": 10}
    first, second = (model.fit(small.VISITS, **short | {"cores": n}) for n in (1, 2))
    np.testing.assert_array_equal(first.draws["beta"], second.draws["beta"])


def test_a_move_to_where_the_fast_sum_overflows_restarts_with_the_guard(monkeypatch):
    move = BlockedGibbs.move

    def to_a_tiny_sigma(gibbs, last, sweeps, rng):
        monkeypatch.setattr(BlockedGibbs, "move", move)
        return move(gibbs, last, sweeps, rng) | {"sigma": 0 * last["sigma"] + 0.002}

    model, short = small.model(small.dp()), small.QUICK | {"warmup": 60, "draws": 10}
    assert not model.fit(small.VISITS, **short).info["guarded"]
    monkeypatch.setattr(BlockedGibbs, "move", to_a_tiny_sigma)
    assert model.fit(small.VISITS, **short).info["guarded"]
