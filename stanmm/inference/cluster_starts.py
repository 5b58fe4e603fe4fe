"""A first grouping of the subjects for each chain, and the parameters that express it.

Gradients cannot move a subject between clusters that are far apart, so a chain keeps much of
the grouping that it starts with. Each chain searches on its own, so that chains which end in
different groupings show it.
"""

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from scipy.cluster import vq

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array, largest_first
from stanmm.inference.urn import Urn
from stanmm.model.design import Design
from stanmm.priors.clusters import Clusters
from stanmm.priors.pilot_estimates import Pilot


def _k_means(clusters: Clusters, pilot: Pilot, rng: np.random.Generator) -> Array:
    """Labels from the pilot's subject effects, in units of their standard errors."""
    points = pilot.of_subjects.effects @ np.linalg.cholesky(pilot.of_subjects.information)
    distinct = len(np.unique(points, axis=0))
    count = min(clusters.atoms // 2, distinct, constants.MOST_START_CLUSTERS)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")  # it gets no label
        return largest_first(vq.kmeans2(points, count, minit="++", seed=rng)[1])


def _features(design: Design, pilot: Pilot, values: dict[str, Any], L: Array) -> Array:
    """Each row's weights on a cluster's standard normals: its atom's, then each term's."""
    assert design.effects is not None
    Z, subject = design.effects.columns.values, design.trial.subject
    columns = [Z @ L]
    for bound in design.by_cluster:
        draws = {name: np.asarray(value, dtype=float)[None] for name, value in values.items()}
        count = len(bound.graph)
        spread = (
            bound.distribution.basis()
            @ bound.distribution.coordinates(draws, np.eye(count)[None])[0]
        )
        across = (Z * bound.uses) @ L @ bound.axes(pilot).rotation
        columns.append(
            ((bound.weights @ spread)[subject, :, None] * across[:, None]).reshape(len(Z), -1)
        )
    return np.hstack(columns)


def _anneal(
    design: Design, pilot: Pilot, values: dict[str, Any], labels: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Labels and atoms under by_cluster, where k-means cannot see the elements' effects.

    This is simulated annealing: the residual variance comes down slowly.
    `values` gets the matching effects and sigma.
    """
    clusters, part, starts = (
        design.clusters,
        design.likelihood.integrated,
        design.trial.starts[1:-1],
    )
    assert clusters is not None and part is not None
    L = values["subject_sd"][:, None] * values["subject_corr"]
    residual = pilot.of_subjects.residual
    urn = Urn(
        np.split(_features(design, pilot, values, L), starts),
        np.split(residual, starts),
        labels,
        clusters.atoms,
    )
    attended = sparse.hstack([bound.weights for bound in design.by_cluster]).toarray() > 0
    entry = np.where(attended.any(axis=1), attended.argmax(axis=1), -1)
    noise = hot = float(residual.var()) / 3  # well above what is left once clusters are found
    for _ in range(constants.ANNEALING_SWEEPS):
        urn.refresh(max(noise, hot))
        urn.sweep(rng)
        for _ in range(constants.ANNEALING_SWAPS):
            urn.swap(entry, rng)
        drawn, noise = urn.draw(rng)
        hot *= constants.COOLING
    first = len(L)
    for bound in design.by_cluster:
        own = drawn[:, first : first + len(bound.graph) * len(L)].reshape(-1, len(L))
        values[f"{bound.stem}_z"][: len(own)] = own
        first += len(bound.graph) * len(L)
    values[part.sigma.sd] = part.sigma.sized(np.sqrt(noise))
    # The labels were found at the pilot's fixed effects, so the chain starts near those.
    values[design.fixed_of(part).raw] *= 0.2
    return urn.labels, drawn[:, : len(L)] @ L.T


def place_clusters(
    design: Design, pilot: Pilot, values: dict[str, Any], rng: np.random.Generator
) -> None:
    """Add the sticks and atoms to one chain's starting values."""
    clusters = design.clusters
    assert clusters is not None and design.effects is not None
    sd = values["subject_sd"]
    if design.effects.scale.correlated:
        values["subject_corr"] = np.linalg.cholesky(pilot.of_subjects.correlation)
    L, labels = sd[:, None] * values["subject_corr"], _k_means(clusters, pilot, rng)
    found = np.array(
        [pilot.of_subjects.effects[labels == k].mean(axis=0) for k in range(labels.max() + 1)]
    )
    width = len(sd) * sum(len(bound.graph) for bound in design.by_cluster)
    if 0 < len(design.trial.y) * width**2 < constants.MOST_ANNEALING_OPERATIONS and not (
        design.likelihood.explicit or design.paths
    ):
        labels, found = _anneal(design, pilot, values, labels, rng)
    # Empty atoms start inside the base distribution's spread, where they can attract subjects.
    atoms = 0.7 * rng.normal(size=(clusters.atoms, len(sd))) @ L.T
    atoms[: len(found)] = found
    values |= clusters.place(pilot, labels, atoms, L, values["concentration"])
