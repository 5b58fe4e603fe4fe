"""The log posterior written again, from the raw tables, with dense matrices and SciPy.

It takes only labels and the priors' numbers from the package. The logistic part's latent
effects are a linear map of standard normals; that map is the package's, and is checked here
against the dense conditional covariance before it is used.
"""

import functools
import itertools
import re

import numpy as np
from scipy import linalg, special, stats
from scipy.sparse.csgraph import connected_components
from small import ATTENDANCE, COLUMNS, EDGES, GROUP_OF, HALF_LIFE, MANY_ZEROS, TIMED, VISITS

from stanmm.inference.pilot import fit_pilot
from stanmm.likelihood.latent import Latent
from stanmm.terms.elements import Elements
from stanmm.terms.smooth import Smooth

ROWS = VISITS.dropna().reset_index(drop=True)
SUBJECTS = sorted(set(VISITS["id"]))
GROUP = np.array(list(GROUP_OF.values()))
TIME = ROWS["time"].to_numpy()
ELAPSED = TIME - ROWS["id"].map(VISITS.groupby("id")["time"].min()).to_numpy()
DOSES = (
    ATTENDANCE.pivot(index="id", columns="session", values="dose")
    .reindex(index=SUBJECTS, columns=list(GROUP_OF))
    .fillna(0)
)


ACTIVE = (VISITS.groupby("id")["arm"].first() == "active").to_numpy()
ARM_OF = dict(zip(SUBJECTS, 1 * ACTIVE, strict=True))


@functools.cache
def so_far(name, subject, time):
    """A subject's weights on the 8 elements at a time, under the rule in a timed term's name."""
    own, weights = TIMED[(TIMED["id"] == subject) & (TIMED["when"] <= time)], np.zeros(8)
    if "latest" in name:
        own = own[own["when"] == own["when"].max()]
    divisor = own["dose"].sum() if "mean" in name else len(own) if "latest" in name else 1
    for row in own.itertuples():
        left = 0.5 ** ((time - row.when) / HALF_LIFE) if "fading" in name else 1
        weights[row.session - 1] += row.dose / divisor * left
    return weights


def on_rows(name):
    """[row, element]: the weights of the term of this name."""
    if name.startswith("timed"):
        return np.array([so_far(name, *row) for row in zip(ROWS["id"], TIME, strict=True)])
    return np.eye(8)[ROWS["room"] - 1] if name == "room" else DOSES.loc[ROWS["id"]].to_numpy()


TIMED_MEAN = re.compile(r"(?:\w+\.)?mean\[(timed\w+)(?::(\w+))?\]")


@functools.cache
def column(name):
    """A column of a design matrix. Callers share it, and must not change it."""
    if found := TIMED_MEAN.fullmatch(name):  # no line in time holds the arms' means of it
        return on_rows(found[1]).sum(axis=1) * column(found[2] or "Intercept")
    if found := re.fullmatch(r"(?:\w+\.)?mean\[session(?:\.([a-c+]+))?(?::(\w+))?\]", name):
        total = DOSES.loc[:, np.isin(GROUP, (found[1] or "a+b+c").split("+"))].sum(axis=1)
        centred = total - total.groupby(ACTIVE).transform("mean")
        return centred[ROWS["id"]].to_numpy() * column(found[2] or "Intercept")
    known = {
        "Intercept": np.ones(len(ROWS)),
        "arm[T.active]": ROWS["arm"] == "active",
        "pattern[short]": ROWS["stay"] == "short",
    }
    factors = name.removeprefix("positive.").removeprefix("amount.").split(":")
    return np.prod([np.asarray(known.get(f, ROWS.get(f)), dtype=float) for f in factors], axis=0)


def columns(labels, part):
    """The labelled columns, zero where they belong to the other part."""
    return np.column_stack([column(name) * name.startswith(part.prefix) for name in labels])


def covariance(scale, draw):
    sd = np.atleast_1d(draw[scale.sd])
    corr = draw[scale.corr] @ draw[scale.corr].T if scale.correlated else np.eye(len(sd))
    return corr * np.outer(sd, sd)


def scale_prior(scale, draw):
    """On the sampler's scale: log or softplus SDs, and tanh-transformed partial correlations."""
    sd, values = np.atleast_1d(draw[scale.sd]), scale.values
    count, raw = len(sd), draw.get(f"{scale.sd}_raw")
    total = (
        np.log(sd if raw is None else sd * special.expit(raw) / np.logaddexp(0, raw)).sum()
        + {
            "half_normal": lambda: stats.halfnorm.logpdf(sd, scale=values[0]).sum(),
            "half_student_t": lambda: stats.t.logpdf(sd, values[0], scale=values[1]).sum(),
            "exponential": lambda: stats.expon.logpdf(sd, scale=1 / values[0]).sum(),
            "lognormal": lambda: stats.lognorm.logpdf(sd, values[1], scale=np.exp(values[0])).sum(),
            "gamma_itself": lambda: stats.gamma.logpdf(sd, values[0], scale=1 / values[-1]).sum(),
            "gamma": lambda: (
                stats.invgamma.logpdf(sd**2, values[0], scale=values[1]) + np.log(sd)
            ).sum(),
            "wishart": lambda: (
                stats.invwishart.logpdf(
                    covariance(scale, draw), values[0], np.eye(count) / values[1]
                )
                + count * np.log(sd).sum()
            ),
            "carried": lambda: -np.log(sd).sum(),
        }[scale.kind]()
    )
    if scale.correlated:
        L = draw[scale.corr]
        shape = 1 if scale.kind == "wishart" else scale.lkj
        for row in range(1, count):
            for c in range(row):
                partial = L[row, c] / np.sqrt(1 - (L[row, :c] ** 2).sum())
                total += (shape + (count - 2 - c) / 2) * np.log1p(-(partial**2))
    return total


def unit_interval(values):
    return np.log(values * (1 - values)).sum()


def neighbours(prior, attended):
    count = len(GROUP)
    if not isinstance(prior.graph, str):
        W = np.zeros((count, count))
        W[EDGES["from"] - 1, EDGES["to"] - 1] = EDGES["weight"]
        return W + W.T
    if prior.graph == "consecutive":
        return (
            1.0
            * (abs(np.subtract.outer(range(count), range(count))) == 1)
            * (GROUP[:, None] == GROUP)
        )
    sets = [set(np.flatnonzero(c)) for c in attended.T]
    return np.array([[len(a & b) / max(len(a | b), 1) * (a is not b) for a in sets] for b in sets])


def proper_precision(W, rho):
    degree = W.sum(axis=1)
    return np.diag(np.where(degree > 0, degree, 1)) - np.reshape(rho, (-1, 1)) * W


def by_group(values, labels, groups):
    return np.array(
        [
            next(v for v, name in zip(values, labels, strict=True) if g in name.split("+"))
            for g in groups
        ]
    )


def quadratic(effect, row_precision, column_covariance):
    return -0.5 * np.trace(effect.T @ row_precision @ effect @ np.linalg.inv(column_covariance))


def concentration_prior(piece, draw):
    shape, rate = piece.prior.values
    return stats.gamma.logpdf(draw[piece.name], shape, scale=1 / rate) + np.log(draw[piece.name])


pilot_of = functools.lru_cache(1)(fit_pilot)


def own_variables(block, draw):
    prefix = f"{block.stem}_"
    return {k.removeprefix(prefix): v for k, v in draw.items() if k.startswith(prefix)}


def shrinking_jacobian(block, draw, pilot):
    """From the sampler's parameters to the standard normals, by a dense determinant."""
    total = 0.0
    for normals in block.distribution.shrinking.values():
        name = normals.variable
        axes = pilot.axes[name]
        L = normals.scale.cholesky({k: np.asarray(v)[None] for k, v in draw.items()})[0]
        unit, matrix = np.linalg.solve(L, axes.rotation), 0
        for direction, packed in zip(axes.directions.T, axes.information, strict=True):
            precision = unit.T @ unit
            precision[np.tril_indices(len(L))] += packed
            own = unit @ np.linalg.inv(np.linalg.cholesky(precision)).T
            matrix += np.kron(np.outer(direction, direction), own - np.eye(len(L)))
        matrix += np.eye(len(matrix))
        raw = draw[f"{name}_raw"].ravel()
        np.testing.assert_allclose(matrix @ raw, draw[name].ravel(), atol=1e-8)
        total += np.linalg.slogdet(matrix)[1]
    return total


def field_prior(block, draw):
    """Non-centred, so the normalising constant and the Jacobian cancel."""
    field, count = block.distribution, len(GROUP)
    name, own = field.prior.name, own_variables(block, draw)
    effect, sigma = own["effect"].reshape(count, -1), covariance(field.scale, draw)
    if name == "iid":
        return quadratic(effect, np.eye(count), sigma)
    if name == "grouped":
        z = own["group_z"].reshape(3, -1)
        means = z @ np.linalg.cholesky(covariance(field.group_scale, draw)).T
        means -= field.centred * means.mean(axis=0)
        index = np.unique(GROUP, return_inverse=True)[1]
        return quadratic(effect - means[index], np.eye(count), sigma) - (z**2).sum() / 2
    if name == "dp":
        alpha, atoms = (
            own["concentration"],
            np.column_stack([own["atom"], *([own["atom_rest"]] if field.vector else [])]),
        )
        weight = special.softmax(np.log(own["gamma"]) + np.log(own["uniform"]) * 4 / alpha) + 1e-10
        cuts = np.log([weight[:k].sum() / weight[k:].sum() for k in (1, 2, 3)])
        past = special.expit((own["position"][:, None] - cuts) / 0.1)
        member = -np.diff(np.column_stack([np.ones(count), past, np.zeros(count)]))
        np.testing.assert_allclose(effect, member @ atoms @ np.linalg.cholesky(sigma).T, atol=1e-7)
        return (
            concentration_prior(field.concentration, draw)
            + stats.norm.logpdf(atoms).sum()
            + np.log(np.diff(own["atom"])).sum()
            + (stats.gamma.logpdf(own["gamma"], alpha / 4 + 1) + np.log(own["gamma"])).sum()
            + unit_interval(own["uniform"])
            + stats.logistic.logpdf(own["position"]).sum()
        )
    W, total = neighbours(field.prior, DOSES.to_numpy()), 0.0
    if name == "proper_car":
        lower, upper = field.spectrum.prior.values
        np.testing.assert_allclose(own["rho"], lower + (upper - lower) * own["rho_raw"])
        rho = by_group(own["rho"], field.spectrum.groups, GROUP)
        return quadratic(effect, proper_precision(W, rho), sigma) + unit_interval(own["rho_raw"])
    if name == "bym":
        z = own["iid_z"].reshape(count, -1)
        effect = effect - z @ np.linalg.cholesky(covariance(field.iid_scale, draw)).T
        total -= (z**2).sum() / 2
    island, z = connected_components(W)[1], own["z"].reshape(count, -1)
    free = "contrast" in own
    if "island_z" in own:
        levels = own["island_z"].reshape(island.max() + 1, -1)
        effect = (
            effect - levels[island] @ np.linalg.cholesky(covariance(field.island_scale, draw)).T
        )
        total -= (levels**2).sum() / 2
    if free:
        np.testing.assert_allclose(effect.sum(axis=0), 0, atol=1e-8)
    for members in (np.flatnonzero(island == i) for i in set(island)):
        if len(members) == 1 and not free:
            total += quadratic(effect[members], np.eye(1), sigma)
            continue
        if not free:
            np.testing.assert_allclose(effect[members].sum(axis=0), 0, atol=1e-8)
        spare = (
            z[members[0]] if field.graph.chain else z[members].sum(axis=0) / np.sqrt(len(members))
        )
        total -= (spare**2).sum() / 2
    return total + quadratic(effect, np.diag(W.sum(axis=1)) - W, sigma)


def cluster_covariance(block, draw):
    """A by_cluster block's elements, among the 8, and their covariance."""
    field, own = block.distribution, own_variables(block, draw)
    members = [int(label) - 1 for label in block.graph.labels]
    if field.prior.name == "proper_car":
        W = neighbours(field.prior, DOSES.to_numpy())[np.ix_(members, members)]
        rho, sd = (by_group(own[n], field.spectrum.groups, GROUP[members]) for n in ("rho", "sd"))
        return members, np.linalg.inv(proper_precision(W, rho)) * np.outer(sd, sd)
    if field.prior.name == "mvn":
        A = bartlett_factor(field, own)
        return members, field.unit**2 * np.linalg.inv(A @ A.T)
    return members, np.diag(np.broadcast_to(own["sd"], len(members)) ** 2)


def bartlett_factor(field, own):
    A = np.diag(np.sqrt(own["diagonal"]))
    A[field.below] = own["below"]
    return A


def wishart_prior(block, own, members):
    field, total = block.distribution, 0.0
    for group in set(GROUP[members]):
        i = np.flatnonzero(GROUP[members] == group)
        part = bartlett_factor(field, own)[np.ix_(i, i)]
        total += stats.wishart.logpdf(part @ part.T, len(i) + field.extra, np.eye(len(i)))
        total += (np.arange(len(i), 0, -1) + 1) @ np.log(np.diag(part))
    return total


def cluster_field(block, draw, pilot):
    """The prior of a by_cluster block, and its effects as [atom, element of 8, column]."""
    field, own = block.distribution, own_variables(block, draw)
    members, rows = cluster_covariance(block, draw)
    batch = {name: np.asarray(value)[None] for name, value in draw.items()}
    size, total = own["z"].size, -(own["z"] ** 2).sum() / 2
    if field.prior.name == "proper_car":
        total += unit_interval(own["rho_raw"])
    if field.prior.name == "mvn":
        total += wishart_prior(block, own, members)
    repeated = {name: np.repeat(value, size, axis=0) for name, value in batch.items()}
    units = {f"{block.stem}_z": np.eye(size).reshape(size, *own["z"].shape)}
    linear = block.derive(repeated | units, pilot)[f"{block.stem}_effect"].reshape(size, -1)
    across = covariance(block.effects.scale, draw) * np.outer(block.uses, block.uses)
    np.testing.assert_allclose(
        linear.T @ linear, np.kron(np.eye(4), np.kron(rows, across)), rtol=1e-6, atol=1e-8
    )
    effects = np.zeros((4, len(GROUP), len(block.uses)))
    effects[:, members] = (own["z"].ravel() @ linear).reshape(4, len(members), -1)
    return total, effects


def clusters_prior(design, draw):
    clusters, sigma = design.clusters, covariance(design.effects.scale, draw)
    v = 1 - draw["stick"] ** (1 / draw["concentration"])
    weight = np.append(v, 1) * np.append(1, np.cumprod(1 - v))
    np.testing.assert_allclose(np.exp(draw["log_weight"]), weight, atol=1e-12)
    np.testing.assert_allclose(
        draw["cluster_effect"], draw["atom"] - weight @ draw["atom"], atol=1e-8
    )
    total = concentration_prior(clusters.concentration, draw) + unit_interval(draw["stick"])
    for atom, raw, mass in zip(draw["atom"], draw["atom_raw"], clusters.mass(weight), strict=True):
        root = np.linalg.cholesky(
            np.linalg.inv(sigma) + mass * pilot_of(design).subjects.information
        )
        np.testing.assert_allclose(root.T @ atom, raw, atol=1e-6)
        total += stats.multivariate_normal.logpdf(atom, cov=sigma) - np.log(np.diag(root)).sum()
    log_weights = np.tile(draw["log_weight"], (2, 1))
    if "tilt_raw" in draw:
        # Two independent normal tilts, less their mean: each is half of their difference.
        shrink = (1 + draw["tilt_sd"] ** 2 * 0.3 * len(SUBJECTS) / 2 * weight) ** -0.5
        difference = 2**0.5 * draw["tilt_raw"][0] * shrink
        total += (stats.norm.logpdf(difference, scale=2**0.5) + np.log(shrink)).sum()
        tilts = draw["tilt_sd"] * np.outer([0.5, -0.5], difference)
        log_weights = special.log_softmax(log_weights + tilts, axis=1)
    return total, log_weights


def fixed_effects(design, draw):
    """Their prior, and each part's predictor."""
    total, eta = 0.0, {}
    for fixed in design.fixed:
        X, beta = columns(fixed.names, fixed.part), draw[fixed.stem]
        eta[fixed.part.name] = X @ beta
        for j, prior in fixed.prior.chosen.items():
            value = (X @ beta)[fixed.part.measured].mean() if j == fixed.prior.at_means else beta[j]
            family = {"normal": stats.norm, "student_t": stats.t, "flat": None}[prior.name]
            total += family.logpdf(value, *prior.values) if family else 0
    if "censored_gap" in draw:  # a true value that is lower is the same as a mean that is higher
        y = ROWS["y"].to_numpy()
        side = 1 * (y == y.max()) - (y == y.min())
        eta[""][side != 0] -= side[side != 0] * draw["censored_gap"]
        total += np.log(draw["censored_gap"]).sum()
    return total, eta


def add_elements(design, eta, block, effect):
    W = on_rows(block.label)
    for part in design.parts:
        eta[part.name] += (columns(block.columns.labels, part) * (W @ effect)).sum(axis=1)


def shared_terms(design, draw):
    """The prior of everything that subjects share, and each part's predictor."""
    total, eta = fixed_effects(design, draw)
    for fixed in design.fixed:
        beta = draw[fixed.stem]
        if fixed.smooths:
            penalty = [
                np.full(s.size, 1 / np.diag(covariance(s.scale, draw))[s.column(fixed.part)])
                for s in fixed.smooths
            ]
            precision = np.diag(np.concatenate([np.zeros(len(beta)), *penalty]))
            precision += pilot_of(design).coefficients[fixed.stem].information
            total -= np.linalg.slogdet(precision)[1] / 2
    for block in design.terms_of(Smooth):
        coef = draw[f"{block.stem}_coef"].reshape(block.size, -1)
        total += stats.multivariate_normal.logpdf(coef, cov=covariance(block.scale, draw)).sum()
        for c, part in enumerate(block.parts):
            eta[part.name] += block.values @ coef[:, c]
    for block in design.terms_of(Elements):
        total += field_prior(block, draw) + shrinking_jacobian(block, draw, pilot_of(design))
        add_elements(design, eta, block, draw[f"{block.stem}_effect"].reshape(8, -1))
    return total, eta


def latent_covariance(design, draw, one, other, rows):
    """Between two parts' predictors on one subject's rows, given the cluster."""
    total = np.zeros((len(rows), len(rows)))
    if design.effects and not design.clusters:
        left, right = (columns(design.effects.columns.labels, part)[rows] for part in (one, other))
        total += left @ covariance(design.effects.scale, draw) @ right.T
    if design.paths and design.paths.enters(one) and design.paths.enters(other):
        rate = covariance(design.paths.scale, draw)[
            design.paths.column(one), design.paths.column(other)
        ]
        total += rate * np.minimum.outer(ELAPSED[rows], ELAPSED[rows])
    return total


def logit_noise(design, draw):
    """The map from the standard normals to the log odds, [normal, row], and their values."""
    names = [name for name in ("subject_z", "path_z") if name in draw]
    if not names:
        return np.zeros((0, len(ROWS))), np.zeros(0)
    z = np.concatenate([draw[name].ravel() for name in names])
    units = np.vstack([np.zeros(len(z)), np.eye(len(z))])
    batch = {name: np.repeat(np.asarray(v)[None], len(units), axis=0) for name, v in draw.items()}
    for name, values in zip(names, np.split(units, [draw[names[0]].size], axis=1), strict=False):
        batch[name] = values.reshape(batch[name].shape)
    for block in design.by_cluster:
        batch |= block.derive(batch, pilot_of(design))
    latent = Latent(design, np.random.default_rng(0))
    out = latent._chunk(batch)
    odds = out["path"][:, :, -1] if "path_z" in draw else 0
    if design.clusters:
        odds = latent.linear
    elif design.effects:
        Z = columns(design.effects.columns.labels, design.likelihood.explicit)
        odds = odds + (Z * out["subject_effect"][:, design.trial.subject]).sum(axis=2)
    return odds[1:] - odds[0], z


def centring(design, draw):
    """Minus the log Jacobian of subject_z in subject_raw, where a program has the latter."""
    if "subject_raw" not in draw:
        return 0.0
    Z, weight = design.effects.columns.values, pilot_of(design).working.weight
    sigma, total = covariance(design.effects.scale, draw), 0.0
    for subject in SUBJECTS:
        own = Z.T * (weight * (ROWS["id"] == subject).to_numpy()) @ Z
        total += np.linalg.slogdet(np.eye(len(sigma)) + sigma @ own)[1] / 2
    return total


def path_centring(design, draw):
    """Likewise for path_z in path_raw, by the determinant of the dense map between them."""
    if "path_raw" not in draw:
        return 0.0
    paths, starts = pilot_of(design).paths, design.trial.starts
    blocks = [paths.axes[a:b, : b - a] for a, b in itertools.pairwise(starts) if b > a]
    sd = np.atleast_1d(draw["path_sd"])[-1]
    root = linalg.block_diag(*blocks) / np.sqrt(1 + sd**2 * paths.information)
    mean = root @ root.T @ linalg.block_diag(*blocks) @ (sd * paths.score)
    np.testing.assert_allclose(draw["path_z"], mean + root @ draw["path_raw"], atol=1e-8)
    return -np.linalg.slogdet(root)[1]


def category_probabilities(draw, eta):
    """[row, category]"""
    cuts = np.append(0, np.cumsum(draw["cut_gap"]))
    edges = np.concatenate([[-np.inf], cuts - cuts.mean(), [np.inf]]) - eta[:, None]
    from_below, from_above = np.diff(stats.logistic.cdf(edges)), -np.diff(stats.logistic.sf(edges))
    return np.where(edges[:, :-1] > 0, from_above, from_below)


def outcome_density(design, y, odds, rows, draw=None):
    if design.family.name == "ordinal":
        return np.log(category_probabilities(draw, odds)[range(len(y)), y.astype(int) + 1])
    if design.family.name in ("poisson", "negative_binomial"):
        mean = np.exp(odds) * (
            ROWS["days"].to_numpy()[rows] if design.model.options.exposure else 1
        )
        if design.family.name == "poisson":
            return stats.poisson.logpmf(y, mean)
        return stats.nbinom.logpmf(y, draw["shape"], draw["shape"] / (draw["shape"] + mean))
    if design.family.name == "student_t":
        return stats.t.logpdf(y, draw["df"], odds, draw["sigma"])
    if design.family.name == "beta_binomial":
        shapes = draw["precision"] * special.expit([odds, -odds])
        return stats.betabinom.logpmf(y, ROWS["tries"].to_numpy()[rows], *shapes)
    if not design.family.has_likelihood:
        return y * special.log_expit(odds) + (1 - y) * special.log_expit(-odds)
    if design.family.name == "binomial":
        return stats.binom.logpmf(y, ROWS["tries"].to_numpy()[rows], special.expit(odds))
    assert design.family.name in ("bernoulli", "two_part"), "give this family its density here"
    return special.log_expit(np.where(y > 0, odds, -odds))


def count_of(design, draw, mean):
    """SciPy's distribution of the count in a family with many zeros."""
    if design.family.name.endswith("poisson"):
        return stats.poisson(mean)
    return stats.nbinom(draw["shape"], draw["shape"] / (draw["shape"] + mean))


def many_zeros_density(design, draw, eta, rows):
    y = ROWS["fits"].to_numpy()[rows]
    days = ROWS["days"].to_numpy()[rows] if design.model.options.exposure else 1
    count = count_of(design, draw, days * np.exp(eta["amount"]))
    yes, no = special.log_expit(eta["positive"]), special.log_expit(-eta["positive"])
    if design.family.name.startswith("hurdle"):
        return np.where(y > 0, yes + count.logpmf(y) - np.log(-np.expm1(count.logpmf(0))), no)
    return np.logaddexp(yes + count.logpmf(y), np.where(y > 0, -np.inf, no))


def many_zeros_effects(design, draw, eta):
    """Adds the subjects' normal effects and paths to the predictors, and gives their prior."""
    subject, prior = np.searchsorted(SUBJECTS, ROWS["id"]), 0.0
    if "subject_z" in draw:
        effect = draw["subject_z"] @ np.linalg.cholesky(covariance(design.effects.scale, draw)).T
        for part in design.parts:
            eta[part.name] += (columns(design.effects.columns.labels, part) * effect[subject]).sum(
                1
            )
        prior -= (draw["subject_z"] ** 2).sum() / 2
    if design.paths:
        steps = draw["path_z"] @ np.linalg.cholesky(covariance(design.paths.scale, draw)).T
        together = subject[:, None] == subject
        gaps = np.where(
            np.append(False, np.diff(subject) == 0), np.diff(ELAPSED, prepend=0), ELAPSED
        )
        for part, path in zip(design.paths.parts, steps.T, strict=True):
            eta[part.name] += np.tril(together) @ (np.sqrt(gaps) * path)
        prior -= (draw["path_z"] ** 2).sum() / 2
    return prior


def given_effects(design, draw, eta, rows):
    """The log density of one subject's outcomes, given all of their predictors."""
    y = ROWS[COLUMNS[design.family.name]].to_numpy()[rows]
    if design.family.name in MANY_ZEROS:
        return many_zeros_density(design, draw, eta, rows).sum()
    if design.family.name == "gaussian":
        return stats.norm.logpdf(y, eta[""], draw["sigma"]).sum()
    if design.family.name == "lognormal":
        return stats.lognorm.logpdf(y, draw["sigma"], scale=np.exp(eta[""])).sum()
    if design.family.name != "two_part":
        return outcome_density(design, y, eta[""], rows, draw).sum()
    shifted = y + (design.model.options.amount == "log1p")
    amount = stats.lognorm.logpdf(shifted, draw["sigma"], scale=np.exp(eta["amount"]))
    return outcome_density(design, y, eta["positive"], rows, draw).sum() + amount[y > 0].sum()


def subject_given_cluster(design, draw, eta, rows):
    """The Gaussian part's log density, and the mean and covariance of the log odds given it."""
    y = ROWS[COLUMNS[design.family.name]].to_numpy()[rows]
    gaussian, logit, total, mean, spread = (
        design.likelihood.integrated,
        design.likelihood.explicit,
        0.0,
        None,
        None,
    )
    if logit:
        mean, spread = eta[logit.name], latent_covariance(design, draw, logit, logit, rows)
    seen = y > 0 if logit else np.ones(len(y), bool)
    if gaussian and seen.any():
        logged = design.family.name != "gaussian"
        values = np.log(y[seen] + (design.model.options.amount == "log1p")) if logged else y
        V = latent_covariance(design, draw, gaussian, gaussian, rows) + draw["sigma"] ** 2 * np.eye(
            len(y)
        )
        V, residual = V[np.ix_(seen, seen)], values - eta[gaussian.name][seen]
        total = stats.multivariate_normal.logpdf(residual, cov=V) - (values.sum() if logged else 0)
        if logit:
            cross = latent_covariance(design, draw, logit, gaussian, rows)[:, seen]
            mean = mean + cross @ np.linalg.solve(V, residual)
            spread = spread - cross @ np.linalg.solve(V, cross.T)
    return total, mean, spread


def evaluate(design, draw):
    """The log prior, and each subject's log likelihood given any standard normals."""
    prior, eta = shared_terms(design, draw)
    prior += sum(scale_prior(p, draw) for p in design.components() if hasattr(p, "typical"))
    atoms, log_weights, by_element = [None], np.zeros((2, 1)), 0
    if design.clusters:
        term, log_weights = clusters_prior(design, draw)
        prior, atoms = prior + term, draw["atom"]
        by_element = np.zeros((len(atoms), len(GROUP), atoms.shape[1]))
        for block in design.by_cluster:
            term, effects = cluster_field(block, draw, pilot_of(design))
            prior, by_element = prior + term, by_element + effects
    if many_zeros := design.family.name in MANY_ZEROS:
        prior += many_zeros_effects(design, draw, eta)
    else:
        linear, z = logit_noise(design, draw)
        prior -= z @ z / 2 + centring(design, draw) + path_centring(design, draw)
    likelihood = []
    for subject in SUBJECTS:
        rows, terms = np.flatnonzero(ROWS["id"].to_numpy() == subject), []
        log_weight, doses = log_weights[ARM_OF[subject]], DOSES.loc[subject].to_numpy()
        for k, atom in enumerate(atoms):
            own = {name: values[rows] for name, values in eta.items()}
            for part in design.parts if design.clusters else ():
                effect = atom - np.exp(log_weight) @ atoms + doses @ by_element[k]
                own[part.name] = (
                    own[part.name] + columns(design.effects.columns.labels, part)[rows] @ effect
                )
            if many_zeros:
                terms.append(log_weight[k] + given_effects(design, draw, own, rows))
                continue
            total, mean, spread = subject_given_cluster(design, draw, own, rows)
            if design.likelihood.explicit:
                np.testing.assert_allclose(
                    linear[:, rows].T @ linear[:, rows], spread, rtol=1e-5, atol=1e-6
                )
                y = ROWS[COLUMNS[design.family.name]].to_numpy()[rows]
                total += outcome_density(design, y, mean + z @ linear[:, rows], rows, draw).sum()
            terms.append(log_weight[k] + total)
        likelihood.append(special.logsumexp(terms))
    return prior, np.array(likelihood)
