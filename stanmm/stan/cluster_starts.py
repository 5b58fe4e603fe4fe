"""A first grouping of the subjects for each chain, and the parameters that express it.

Gradients cannot move a subject between clusters that are far apart, so a chain keeps much of
the grouping that it starts with. Each chain searches on its own, so that chains which end in
different groupings show it.
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse, special

from stanmm.arrays import Array
from stanmm.model.design import Design
from stanmm.priors.clusters import Clusters

MOST_CENTRES = 8
SWEEPS, SWAPS = 50, 30
MOST_OPERATIONS = 1e8


def _largest_first(labels: Array) -> Array:
    labels = np.unique(labels, return_inverse=True)[1]
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def _k_means(clusters: Clusters, rng: np.random.Generator) -> Array:
    points = clusters.estimates @ np.linalg.cholesky(clusters.information)
    centres = points[rng.integers(len(points), size=1)]

    def distances() -> Array:
        return ((points[:, None] - centres) ** 2).sum(axis=2)

    while len(centres) < min(clusters.atoms // 2, len(points), MOST_CENTRES):
        weight = distances().min(axis=1) + 1e-12
        centres = np.vstack([centres, points[rng.choice(len(points), p=weight / weight.sum())]])
    for _ in range(10):
        labels = distances().argmin(axis=1)
        centres = np.array([points[labels == k].mean(axis=0) for k in np.unique(labels)])
    return _largest_first(labels)


class _Urn:
    """Gibbs sampling of a mixture of regressions, with standard normal coefficients integrated out.

    Subject j has the rows `features[j]` and `outcomes[j]`.
    """

    def __init__(
        self, features: list[Array], outcomes: list[Array], labels: Array, most: int
    ) -> None:
        self.features, self.outcomes, self.labels, self.most = features, outcomes, labels, most
        self.H, self.y = np.vstack(features), np.concatenate(outcomes)
        self.width, self.sizes = self.H.shape[1], [len(y) for y in outcomes]

    def refresh(self, noise: float) -> None:
        """Each cluster's posterior at this residual variance, and then one empty cluster's."""
        self.noise, self.labels = noise, _largest_first(self.labels)
        self.counts = np.bincount(self.labels, minlength=min(self.labels.max() + 3, self.most))
        self.covariance = np.tile(np.eye(self.width), (len(self.counts), 1, 1))
        self.mean = np.zeros((len(self.counts), self.width))
        for k in np.flatnonzero(self.counts):
            H, y = self._rows(self.labels == k)
            self.covariance[k] = np.linalg.inv(np.eye(self.width) + H.T @ H / noise)
            self.mean[k] = self.covariance[k] @ (H.T @ y) / noise

    def _rows(self, chosen: Array) -> tuple[Array, Array]:
        rows = np.repeat(chosen, self.sizes)
        return self.H[rows], self.y[rows]

    def _evidence(self, chosen: Array) -> float:
        """The log probability of a cluster with these members, up to what every grouping shares."""
        if not chosen.any():
            return 0.0
        H, y = self._rows(chosen)
        root = np.linalg.cholesky(np.eye(self.width) + H.T @ H / self.noise)
        pull = linalg.solve_triangular(root, H.T @ y / self.noise, lower=True)
        return pull @ pull / 2 - np.log(root.diagonal()).sum() + special.gammaln(chosen.sum())

    def swap(self, entry: Array, rng: np.random.Generator) -> None:
        """Propose that two clusters trade all who entered within some run of elements.

        Such subjects hold each other in place, so they would never leave one at a time.
        """
        pair = rng.choice(self.labels, 2)
        first, last = np.sort(rng.uniform(-0.3, 1.3, 2)) * entry.max()
        moving = np.isin(self.labels, pair) & (entry >= max(first, 0)) & (entry <= last)
        if pair[0] != pair[1] and moving.any():
            proposed = np.where(moving, pair.sum() - self.labels, self.labels)
            gain = sum(
                self._evidence(proposed == k) - self._evidence(self.labels == k) for k in pair
            )
            if gain > -rng.exponential():
                self.labels = proposed

    def _update(self, k: int, H: Array, y: Array, sign: int) -> None:
        cross = self.covariance[k] @ H.T
        gain = np.linalg.solve(H @ cross + sign * self.noise * np.eye(len(y)), cross.T).T
        self.mean[k] += gain @ (y - H @ self.mean[k])
        self.covariance[k] -= gain @ cross.T
        self.counts[k] += sign

    def sweep(self, rng: np.random.Generator) -> None:
        for j in rng.permutation(len(self.labels)):
            H, y = self.features[j], self.outcomes[j]
            self._update(self.labels[j], H, y, -1)
            root = np.linalg.cholesky(H @ (self.covariance @ H.T) + self.noise * np.eye(len(y)))
            gap = np.linalg.solve(root, (y - self.mean @ H.T)[:, :, None])
            weight = np.where(self.counts > 0, self.counts, 1 / max((self.counts == 0).sum(), 1))
            score = (
                np.log(weight / root.diagonal(axis1=1, axis2=2).prod(axis=1))
                - (gap**2).sum(axis=(1, 2)) / 2
            )
            self.labels[j] = (score + rng.gumbel(size=len(score))).argmax()
            self._update(self.labels[j], H, y, 1)

    def draw(self, rng: np.random.Generator) -> tuple[Array, float]:
        """The occupied clusters' coefficients, and the residual variance that they leave."""
        self.refresh(self.noise)
        count = self.labels.max() + 1
        spread = np.linalg.cholesky(self.covariance[:count]) @ rng.normal(
            size=(count, self.width, 1)
        )
        drawn = self.mean[:count] + spread[:, :, 0]
        fitted = (self.H * drawn[np.repeat(self.labels, self.sizes)]).sum(axis=1)
        return drawn, float(np.mean((self.y - fitted) ** 2))


def _features(design: Design, values: dict[str, Any], L: Array) -> Array:
    """Each row's weights on a cluster's standard normals: its atom's, then each block's."""
    assert design.effects is not None
    Z, subject = design.effects.columns.values, design.trial.subject
    columns = [Z @ L]
    for block in design.by_cluster:
        draws = {name: np.asarray(value, dtype=float)[None] for name, value in values.items()}
        count = len(block.graph)
        spread = block.field.basis() @ block.field.coordinates(draws, np.eye(count)[None])[0]
        across = (Z * block.uses) @ L @ block.turn
        columns.append(
            ((block.weights @ spread)[subject, :, None] * across[:, None]).reshape(len(Z), -1)
        )
    return np.hstack(columns)


def _anneal(
    design: Design, values: dict[str, Any], labels: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Labels and atoms under by_cluster, where k-means cannot see the elements' effects.

    The residual variance comes down slowly. `values` gets the matching effects and sigma.
    """
    clusters, starts = design.clusters, design.trial.starts[1:-1]
    assert clusters is not None
    L = values["subject_sd"][:, None] * values["subject_corr"]
    residual = clusters.residual
    urn = _Urn(
        np.split(_features(design, values, L), starts),
        np.split(residual, starts),
        labels,
        clusters.atoms,
    )
    attended = sparse.hstack([block.weights for block in design.by_cluster]).toarray() > 0
    entry = np.where(attended.any(axis=1), attended.argmax(axis=1), -1)
    noise = hot = residual.var() / 3
    for _ in range(SWEEPS):
        urn.refresh(max(noise, hot))
        urn.sweep(rng)
        for _ in range(SWAPS):
            urn.swap(entry, rng)
        drawn, noise = urn.draw(rng)
        hot *= 0.9
    first = len(L)
    for block in design.by_cluster:
        own = drawn[:, first : first + len(block.graph) * len(L)].reshape(-1, len(L))
        values[f"{block.stem}_z"][: len(own)] = own
        first += len(block.graph) * len(L)
    values["sigma"], values["beta_raw"] = np.sqrt(noise), 0.2 * values["beta_raw"]
    return urn.labels, drawn[:, : len(L)] @ L.T


def place_clusters(design: Design, values: dict[str, Any], rng: np.random.Generator) -> None:
    """Add the sticks and atoms to one chain's starting values."""
    clusters = design.clusters
    assert clusters is not None and design.effects is not None
    sd = values["subject_sd"]
    if design.effects.scale.correlated:
        values["subject_corr"] = np.linalg.cholesky(clusters.correlation)
    L, labels = sd[:, None] * values["subject_corr"], _k_means(clusters, rng)
    found = np.array(
        [clusters.estimates[labels == k].mean(axis=0) for k in range(labels.max() + 1)]
    )
    width = len(sd) * sum(len(block.graph) for block in design.by_cluster)
    if 0 < len(design.trial.y) * width**2 < MOST_OPERATIONS and not (design.logit or design.paths):
        labels, found = _anneal(design, values, labels, rng)
    atoms = 0.7 * rng.normal(size=(clusters.atoms, len(sd))) @ L.T
    atoms[: len(found)] = found
    values |= clusters.place(labels, atoms, L, values["concentration"])
