"""The Gibbs sweeps leave the posterior as it is.

Parameters come from the prior, and outcomes from them, so each is a draw from its own posterior.
It must still be one after the sweeps: no quantity may drift, whether or not it involves the data.
"""

import numpy as np
import pandas as pd
import pytest
import small
from points import some_draws
from scipy import special, stats

import stanmm as sm
from stanmm.inference import weights
from stanmm.inference.gibbs import BlockedGibbs
from stanmm.inference.gibbs_any_family import AnyFamilyGibbs, _Expansion
from stanmm.inference.gibbs_by_cluster import ByClusterGibbs
from stanmm.inference.pilot import fit_pilot
from stanmm.inference.sweep_choice import sweeps_for
from stanmm.model.design import Design
from stanmm.posterior.predict import draw_prior

COUNT, LIMIT = 6000, 4  # standard errors; about 200 comparisons pass together 99% of the time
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
# Under by_cluster. The chains are swept one at a time there, so there are fewer of them.
BY_CLUSTER = {
    "proper_car": ("wishart", [small.ddp("proper_car", sd="half_normal(1)", rho="uniform(-1, 1)")]),
    "iid and ind": (
        "by arm",
        [
            small.ddp("iid", formula="1", precision="gamma(3, 2)"),
            small.ddp("ind", formula="0 + time", sd="lognormal(-1, 0.5)", name="other"),
        ],
    ),
}
SMALLER_COUNT = 1500
FAMILIES = {"bernoulli": "by arm", "poisson": "shared"}


def design_of(case):
    if case in FAMILIES:  # narrower priors keep the counts from overflowing
        settings = CASES[FAMILIES[case]][0] | {"precision": None, "sd": "half_normal(0.4)"}
        priors = dict.fromkeys(NAMES, "normal(0, 0.3)") | {"age": "normal(0, 0.01)"}
        design = small.design(small.dp(**settings), family=case, coefficients=priors)
        return design, fit_pilot(design)
    clusters, terms = BY_CLUSTER.get(case, (case, []))
    settings, residual = CASES[clusters]
    design = small.design(small.dp(**settings), *terms, coefficients=PRIORS, residual_sd=residual)
    return design, fit_pilot(design)


def gibbs_of(design, pilot):
    return (ByClusterGibbs if design.by_cluster else sweeps_for(design))(design, pilot)


def from_prior(design, pilot, count, rng):
    clusters = design.clusters
    state = draw_prior(design, count, rng)
    for term in design.by_cluster:
        state[f"{term.stem}_z"] = rng.normal(size=(count, 4 * len(term.graph), 2))
        if f"{term.stem}_rho" in state:
            state[f"{term.stem}_rho_raw"] = (state[f"{term.stem}_rho"] + 1) / 2
    state["subject_L"] = clusters.scale.cholesky(state)
    state["atom"] = clusters.scale.scaled(state, rng.normal(size=(count, 4, 2)))
    if clusters.tilt:
        state["tilt_z"] = rng.normal(size=(count, 1, 4))
        state |= clusters.raw_tilts(state["tilt_z"], state["tilt_sd"], state["log_weight"])
    state |= clusters.raw(
        pilot, state["concentration"], state["log_weight"], state["atom"], state["subject_L"]
    )
    state["beta_raw"] = state["beta"] @ np.linalg.inv(design.fixed[0].whitening(pilot)).T
    mean = np.exp(state["log_weight"])[:, None] @ state["atom"]
    by_arm = natural(design, pilot, state)[0]
    return state | {"cluster_effect": state["atom"] - mean, "arm_log_weight": by_arm}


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
    tilts = np.zeros((len(L), 2, 4))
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
    for term in design.by_cluster:
        added = term.of_subjects(element_effects(term, pilot, raw))
        means += np.einsum("nrkq,rq->nkr", added[:, trial.subject], Z)
    return by_arm, atoms, beta, means


def element_effects(term, pilot, raw):
    rho = {name.removesuffix("_raw"): 2 * raw[name] - 1 for name in raw if "rho_raw" in name}
    return term.derive(raw | rho, pilot)


def distribution(design, raw, predictor):
    """SciPy's, for a [draw, anything, row] predictor."""
    if design.family.name == "bernoulli":
        return stats.bernoulli(special.expit(np.clip(predictor, -30, 30)))
    if design.family.name == "poisson":
        return stats.poisson(np.exp(predictor))
    return stats.norm(predictor, raw["sigma"][:, None, None])


def quantities(design, pilot, raw, y):
    by_arm, atoms, beta, means = natural(design, pilot, raw)
    outcome = distribution(design, raw, means)
    rows = (outcome.logpdf if "sigma" in raw else outcome.logpmf)(y[:, None])
    terms = design.trial.by_subject(rows) + by_arm[:, design.trial.arm].swapaxes(1, 2)
    L = design.clusters.scale.cholesky(raw)
    found = {
        name: np.log(raw[name]) for name in ("sigma", "concentration", "tilt_sd") if name in raw
    }
    found |= {"sd": np.log(raw["subject_sd"]), "covariance": np.tanh(L[:, 1, 0])}
    found |= {"stick": raw["stick"], "shares": np.exp(by_arm), "beta": np.log1p(beta**2)}
    found |= {"ties": np.exp(2 * by_arm).sum(axis=2), "atoms": np.log1p(atoms**2).sum(axis=1)}
    for term in design.by_cluster:
        (effects,), stem = element_effects(term, pilot, raw).values(), term.stem
        sizes, z = np.log1p(effects**2).sum(axis=2), raw[f"{stem}_z"]
        found |= {f"{stem}_sd": np.log(raw[f"{stem}_sd"]), f"{stem}_z": (z**2).sum(axis=1)}
        found[stem] = (np.exp(by_arm[:, 0, :, None]) * sizes).sum(axis=1)
        if (rho := raw.get(f"{stem}_rho_raw")) is not None:
            found |= {"rho": rho, "rho's spread": (rho - 0.5) ** 2}
    return found | {"likelihood": special.logsumexp(terms, axis=1).sum(axis=1)}


def drifts(case):
    """How many standard errors each quantity's mean moves."""
    (design, pilot), rng = design_of(case), np.random.default_rng(0)
    count, sweeps = (SMALLER_COUNT, 6) if design.by_cluster else (COUNT, 30)
    trial, before = design.trial, from_prior(design, pilot, count, rng)
    by_arm, _, _, means = natural(design, pilot, before)
    labels = (by_arm[:, trial.arm] + rng.gumbel(size=(count, len(trial.arm), 4))).argmax(axis=2)
    mean = np.take_along_axis(means, labels[:, None, trial.subject], axis=1)
    y = design.parts[0].y = distribution(design, before, mean).rvs(random_state=rng)[:, 0]
    after = gibbs_of(design, pilot).move(before, sweeps, rng)
    assert np.mean(after["concentration"] != before["concentration"]) > 0.1
    old, new = (quantities(design, pilot, raw, y) for raw in (before, after))
    moves = {name: (new[name] - old[name]).reshape(count, -1) for name in old}
    return {n: np.abs(d.mean(0) / (d.std(0) + 1e-12)).max() * count**0.5 for n, d in moves.items()}


@pytest.mark.parametrize("case", [*CASES, *BY_CLUSTER, *FAMILIES])
def test_nothing_drifts(case):
    assert {name: z for name, z in drifts(case).items() if z > LIMIT} == {}


def test_the_check_sees_a_prior_that_is_left_out(monkeypatch):
    flat = lambda _, beta: np.zeros(len(beta))  # noqa: E731
    monkeypatch.setattr("stanmm.priors.coefficients.CoefficientPriors.log_density", flat)
    assert drifts("by arm")["beta"] > LIMIT


def test_the_check_sees_a_proposal_that_is_left_out(monkeypatch):
    monkeypatch.setattr(_Expansion, "log_proposal", lambda *_: 0)
    assert drifts("bernoulli")["atoms"] > LIMIT


def test_the_check_sees_a_wrong_marginal(monkeypatch):
    right = weights._Marginal._log_density
    monkeypatch.setattr(
        weights._Marginal, "_log_density", lambda m, a, h: right(m, a, h) - np.log(a)
    )
    assert drifts("shared")["concentration"] > LIMIT


def test_the_check_sees_a_wrong_likelihood_of_the_atoms_covariance(monkeypatch):
    right = ByClusterGibbs._factor_likelihood
    monkeypatch.setattr(ByClusterGibbs, "_factor_likelihood", lambda g: [0 * x for x in right(g)])
    assert drifts("proper_car")["likelihood"] > LIMIT


@pytest.mark.parametrize("case", [*CASES, *BY_CLUSTER])
def test_no_sweeps_give_back_stans_parameters(case):
    design, pilot = design_of(case)
    draws = some_draws(design, "embedded")[0]
    last = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
    for name, values in gibbs_of(design, pilot).move(last, 0, np.random.default_rng(0)).items():
        np.testing.assert_allclose(values, last[name], atol=1e-7, err_msg=name)


def test_drawing_the_arms_keeps_the_sufficient_statistics_true():
    """With default priors and shared weights, it draws more than the atoms' means move."""
    design, rng = small.design(small.dp(weights="shared")), np.random.default_rng(0)
    draws, gibbs = some_draws(design, "embedded")[0], gibbs_of(design, fit_pilot(design))
    last = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
    gibbs.move(last, 9, rng)
    shift, Z = gibbs.arm_shift @ gibbs.arms_to_beta, design.effects.columns.values
    assert np.abs(shift).min() > 1e-9
    centres = (np.exp(last["log_weight"])[..., None] * last["atom"]).sum(axis=1)
    residual = design.parts[0].y - (last["beta"] + shift) @ design.fixed[0].X.T + centres @ Z.T
    np.testing.assert_allclose(gibbs.squares, (residual**2).sum(axis=1))
    scores = design.trial.by_subject(residual[:, None] * Z.T)
    np.testing.assert_allclose(gibbs.statistics[:, :2], scores, atol=1e-8)


def test_stan_works_alone_where_sweeps_would_be_wrong():
    assert sweeps_for(small.design(small.dp(), small.membership("car")))
    assert sweeps_for(small.design(small.dp(), family="bernoulli")) is AnyFamilyGibbs
    assert not sweeps_for(small.design(small.dp(part="amount"), family="two_part"))
    assert not sweeps_for(small.design(small.dp(), sm.Brownian()))
    common_slope = small.model(small.dp()).replace(formula="y ~ arm + time")
    assert not sweeps_for(Design(common_slope.loaded(small.VISITS)))


def test_sweeps_are_made_by_cluster_only_where_they_pay():
    def applies(prior, modules=24, **settings):
        trial = sm.simulate.clustered_trial(modules=modules)
        terms = (
            sm.SubjectEffects("1", "dp"),
            sm.Membership(trial.attendance, "module", prior, by_cluster=True),
        )
        layout = {"subject": "subject", "time": "month", "arm": "arm", "reference": "uc"}
        return sweeps_for(
            Design(sm.Model("bdi ~ arm", *terms, **layout | settings).loaded(trial.visits))
        )

    assert applies("proper_car")
    assert not applies("mvn")
    assert not applies("proper_car", modules=60)
    assert not applies("proper_car", coefficients={"arm[T.cbt]": "normal(0, 0.01)"})
    assert not sweeps_for(small.design(small.dp(), small.ddp("iid")))


def largest_difference(one, other):
    """Between two fits' posterior means, in Monte Carlo errors."""
    one, other = one.summary(), other.summary()
    error = np.sqrt(sum(table["sd"] ** 2 / table["ess_bulk"] for table in (one, other)))
    return ((one["mean"] - other["mean"]).abs() / error).max()


def test_sweeps_by_cluster_agree_with_stan_alone(monkeypatch):
    model = small.model(small.dp(), small.ddp("proper_car"), sm.Session("room"))
    alone = model.fit(small.VISITS, **small.QUICK | {"draws": 600})
    monkeypatch.setattr("stanmm.inference.sweep_choice._pays_by_cluster", lambda _: True)
    monkeypatch.setattr("stanmm.common.tuning_constants.BY_CLUSTER_SWEEPS", 2)
    swept = model.fit(small.VISITS, **small.QUICK | {"chains": 4, "warmup": 60, "draws": 250})
    assert (alone.info["swept"], swept.info["swept"]) == (False, True)
    assert largest_difference(alone, swept) < LIMIT


def test_sweeps_of_a_two_part_model_agree_with_stan_alone(monkeypatch):
    terms = sm.SubjectEffects("1", "dp", atoms=4), sm.Spline(knots=2), sm.Brownian()
    model, settings = small.model(*terms, family="two_part"), small.QUICK | {"target_accept": 0.9}
    swept = model.fit(small.VISITS, **settings | {"draws": 300})
    monkeypatch.setattr("stanmm.inference.tuning.sweeps_for", lambda _: None)
    alone = model.fit(small.VISITS, **settings | {"draws": 600})
    assert (alone.info["swept"], swept.info["swept"]) == (False, True)
    assert largest_difference(alone, swept) < LIMIT


@pytest.mark.parametrize(
    ("engine", "chains"), [("embedded", 1), pytest.param("cmdstan", 2, marks=pytest.mark.cmdstan)]
)
def test_a_fit_with_sweeps_agrees_with_stan_alone_and_repeats(engine, chains, monkeypatch):
    model = small.model(small.dp(), small.membership("car"))
    with monkeypatch.context() as patch:
        patch.setattr("stanmm.inference.tuning.sweeps_for", lambda _: None)
        alone = model.fit(small.VISITS, **small.QUICK | {"draws": 1500})
    settings = {"engine": engine, "chains": chains, "warmup": 100, "draws": 1000 // chains}
    swept = model.fit(small.VISITS, **small.QUICK | settings)
    assert (alone.info["swept"], swept.info["swept"]) == (False, True)
    assert largest_difference(alone, swept) < LIMIT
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


def test_opposite_labels_keep_their_probabilities_and_seldom_stay():
    design, pilot = design_of("shared")
    gibbs, chance, count = gibbs_of(design, pilot), np.array([0, 0.7, 0.2, 0.1]), 40_000
    terms = np.tile(np.log(chance + 1e-300)[:, None], (2, 1, count // 2)) + 1000
    gibbs.rng, gibbs.has_labels, gibbs._log_joint = np.random.default_rng(0), False, terms.copy
    first, second = (gibbs._draw_labels().argmax(axis=1).ravel() for _ in range(2))
    for labels in (first, second):
        np.testing.assert_allclose(np.bincount(labels) / count, chance, atol=LIMIT * 0.5 / 200)
    pairs = np.histogram2d(first, second, bins=4, range=[[0, 4]] * 2)[0] / count
    np.testing.assert_allclose(pairs, pairs.T, atol=0.015)  # the move is reversible
    np.testing.assert_allclose(np.diag(pairs), [0, 0.4, 0, 0], atol=0.01)  # the least possible


@pytest.mark.parametrize("shape", [3, 200])
def test_an_over_relaxed_weight_stays_gamma(shape):
    rng, shapes = np.random.default_rng(0), np.full(20_000, float(shape))
    before = after = np.log(rng.gamma(shapes))
    for _ in range(21):
        before, after = after, weights._across(after, shapes, rng)
    assert stats.kstest(np.exp(after), stats.gamma(shape).cdf).pvalue > 1e-4
    assert np.corrcoef(before, after)[0, 1] < -0.7


def test_slopes_mix_where_the_clusters_are_far_apart():
    """NUTS then takes tiny steps. Within subjects, least squares gives the slopes."""
    rng, (subject, time) = np.random.default_rng(0), np.indices((40, 4)).reshape(2, -1)
    active, noise = subject % 2, rng.normal(size=len(time))
    y = 100.0 * (subject < 12 + 12 * active) - 0.5 * active * time + noise
    visits = {"id": subject, "arm": np.where(active, "active", "control"), "time": time, "y": y}
    layout = {"subject": "id", "time": "time", "arm": "arm", "reference": "control"}
    model = sm.Model("y ~ arm * time", sm.SubjectEffects("1", "dp"), **layout)
    settings = {"warmup": 60, "draws": 200, "max_depth": 3}
    fit = model.fit(pd.DataFrame(visits), **small.QUICK | settings)
    slopes = np.polyfit(range(4), y.reshape(40, 4).T, 1)[0]
    row = fit.summary().loc["arm[T.active]:time"]
    assert row["mean"] == pytest.approx(slopes[1::2].mean() - slopes[::2].mean(), abs=0.06)
    assert row["sd"] == pytest.approx(noise.std() * (2 / 20 / 5) ** 0.5, rel=0.35)
    assert row["ess_bulk"] > 40
