"""The plain program's log density written again with SciPy, from its parameters alone.

Nothing is integrated out but the cluster labels. Densities are on the sampler's scale.
"""

import numpy as np
import oracle
from oracle import ARM_OF, DOSES, ELAPSED, GROUP, ROWS, SUBJECTS, columns, covariance
from scipy import special, stats
from scipy.sparse.csgraph import connected_components

SUBJECT = np.searchsorted(SUBJECTS, ROWS["id"])


def standard(*arrays):
    return sum(stats.norm.logpdf(values).sum() for values in arrays)


def coloured(z, scale, draw):
    """Rows of standard normals, with the scale's covariance."""
    return z.reshape(len(z), -1) @ np.linalg.cholesky(covariance(scale, draw)).T


def scale_prior(scale, draw):
    precision = draw.get(f"{scale.stem}_precision")
    if scale.kind == "gamma":
        np.testing.assert_allclose(draw[scale.sd], precision**-0.5)
    if scale.kind != "wishart":
        return oracle.scale_prior(scale, draw)
    np.testing.assert_allclose(covariance(scale, draw), np.linalg.inv(precision), rtol=1e-6)
    count, diagonal = len(precision), np.diag(np.linalg.cholesky(precision))
    jacobian = (count + 1 - np.arange(count)) @ np.log(diagonal)
    return (
        stats.wishart.logpdf(precision, scale.values[0], scale.values[1] * np.eye(count)) + jacobian
    )


def rho_prior(spectrum, rho):
    lower, upper = spectrum.prior.values
    return oracle.unit_interval((rho - lower) / (upper - lower))


def element_effects(bound, draw):
    """Their log prior, and their values as [element, column]."""
    prior, own = bound.distribution, oracle.own_variables(bound, draw)
    name = prior.prior.name
    if name == "dp":
        share = own["gamma"] / own["gamma"].sum() + 1e-10
        cuts = np.log([share[:k].sum() / share[k:].sum() for k in (1, 2, 3)])
        atoms = np.column_stack([own["atom"], *([own["atom_rest"]] if prior.vector else [])])
        z = atoms[0] + special.expit((own["position"][:, None] - cuts) / 0.1) @ np.diff(
            atoms, axis=0
        )
        total = oracle.concentration_prior(prior.concentration, draw) + standard(atoms)
        total += np.log(np.diff(own["atom"])).sum() + stats.logistic.logpdf(own["position"]).sum()
        total += (
            stats.gamma.logpdf(own["gamma"], own["concentration"] / 4) + np.log(own["gamma"])
        ).sum()
        return total, coloured(z, prior.scale, draw)
    z = own["z"].reshape(8, -1)
    if name == "iid":
        return standard(z), coloured(z, prior.scale, draw)
    if name == "grouped":
        means = coloured(own["group_z"], prior.group_scale, draw)
        means = (means - prior.centred * means.mean(axis=0))[
            np.unique(GROUP, return_inverse=True)[1]
        ]
        return standard(z, own["group_z"]), means + coloured(z, prior.scale, draw)
    W = oracle.neighbours(prior.prior, DOSES.to_numpy())
    if name == "proper_car":
        rho = oracle.by_group(own["rho"], prior.spectrum.groups, GROUP)
        total = stats.multivariate_normal.logpdf(
            z.T, cov=np.linalg.inv(oracle.proper_precision(W, rho))
        )
        return total.sum() + rho_prior(prior.spectrum, own["rho"]), coloured(z, prior.scale, draw)
    island = connected_components(W)[1]
    centres = np.array([z[island == i].mean(axis=0) for i in range(island.max() + 1)])
    total = standard(centres) + oracle.quadratic(z, np.diag(W.sum(axis=1)) - W, np.eye(z.shape[1]))
    centred = (W.sum(axis=1) > 0) | ("level" in own)
    effect = coloured(z - centred[:, None] * centres[island], prior.scale, draw)
    if "level" in own:
        effect += (prior.levels @ own["level"].reshape(prior.levels.shape[1], -1))[island]
        np.testing.assert_allclose(effect.sum(axis=0), 0, atol=1e-8)
    if "island_z" in own:
        total += standard(own["island_z"])
        effect += coloured(own["island_z"], prior.island_scale, draw)[island]
    if name == "bym":
        total += standard(own["iid_z"])
        effect += coloured(own["iid_z"], prior.iid_scale, draw)
    return total, effect


def effects_by_cluster(bound, draw):
    """Their log prior, and what attendance adds to each atom: [subject, atom, column]."""
    own, (members, rows) = oracle.own_variables(bound, draw), oracle.cluster_covariance(bound, draw)
    total, root = standard(own["standard"]), np.linalg.cholesky(rows)
    if "rho" in own:
        total += rho_prior(bound.distribution.spectrum, own["rho"])
    if "below" in own:
        total += oracle.wishart_prior(bound, own, members)
        root = (
            bound.distribution.unit
            * np.linalg.inv(oracle.bartlett_factor(bound.distribution, own)).T
        )
    each = np.array(
        [root @ coloured(z, bound.effects.scale, draw) * bound.uses for z in own["standard"]]
    )
    np.testing.assert_allclose(own["effect"], each, rtol=1e-4, atol=1e-5)
    return total, np.einsum("js,ksq->jkq", DOSES.to_numpy()[:, members], own["effect"])


def subject_effects(design, draw):
    """Their log prior, each subject's log weights, and their effects: [subject, atom, column]."""
    scale, count = design.effects.scale, len(SUBJECTS)
    if not design.clusters:
        z = draw["subject_z"]
        return standard(z), np.zeros((count, 1)), coloured(z, scale, draw)[:, None]
    v, atoms = draw["stick_share"], coloured(draw["atom_z"], scale, draw)
    total = stats.beta.logpdf(v, 1, draw["concentration"]).sum() + oracle.unit_interval(v)
    total += oracle.concentration_prior(design.clusters.concentration, draw) + standard(
        draw["atom_z"]
    )
    log_weights = np.tile(np.log(np.append(v, 1) * np.append(1, np.cumprod(1 - v))), (2, 1))
    if "tilt_z" in draw:
        total += standard(draw["tilt_z"])
        tilts = draw["tilt_sd"] * (draw["tilt_z"] - draw["tilt_z"].mean(axis=0))
        log_weights = special.log_softmax(log_weights + tilts, axis=1)
    log_weights = log_weights[list(ARM_OF.values())]
    effects = atoms - (np.exp(log_weights) @ atoms)[:, None]
    for bound in design.by_cluster:
        term, added = effects_by_cluster(bound, draw)
        total, effects = total + term, effects + added
    return total, log_weights, effects


def evaluate(design, draw):
    """The log prior, and each subject's log likelihood."""
    total, eta = oracle.fixed_effects(design, draw)
    total += sum(scale_prior(one, draw) for one in design.components() if hasattr(one, "typical"))
    added = []
    for bound in design.terms_of(oracle.Smooth):
        z = draw[f"{bound.stem}_z"]
        total += standard(z)
        added.append((bound.parts, bound.values @ coloured(z, bound.scale, draw)))
    if design.paths:
        total += standard(draw["step_z"])
        gaps = np.diff(ELAPSED, prepend=0) * (np.diff(SUBJECT, prepend=-1) == 0)
        gaps += ELAPSED * (np.diff(SUBJECT, prepend=-1) > 0)
        steps = np.sqrt(gaps)[:, None] * coloured(draw["step_z"], design.paths.scale, draw)
        added.append((design.paths.parts, np.tril(SUBJECT[:, None] == SUBJECT) @ steps))
    for parts, values in added:
        for c, part in enumerate(parts):
            eta[part.name] += values[:, c]
    for bound in design.terms_of(oracle.Elements):
        term, effect = element_effects(bound, draw)
        total += term
        oracle.add_elements(design, eta, bound, effect)
    eta, log_weights = (
        {name: values[None] for name, values in eta.items()},
        np.zeros((len(SUBJECTS), 1)),
    )
    if design.effects:
        term, log_weights, effects = subject_effects(design, draw)
        total += term
        for part in design.parts:
            Z = columns(design.effects.columns.labels, part)
            eta[part.name] = eta[part.name] + np.einsum("nq,nkq->kn", Z, effects[SUBJECT])
    terms = [
        [
            oracle.given_effects(
                design,
                draw,
                {n: v[k, j == SUBJECT] for n, v in eta.items()},
                np.flatnonzero(j == SUBJECT),
            )
            for k in range(log_weights.shape[1])
        ]
        for j in range(len(SUBJECTS))
    ]
    return total, special.logsumexp(log_weights + terms, axis=1)
