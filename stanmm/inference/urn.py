"""A collapsed Gibbs sampler of cluster labels, used only to search for starting points.

It is the Pólya urn scheme for a conjugate Dirichlet process (Neal 2000, algorithm 3).
"""

import numpy as np
from scipy import linalg, special

from stanmm.common.arrays import Array, largest_first


class Urn:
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
        """Each cluster's posterior at this residual variance, and then two empty clusters'."""
        self.noise, self.labels = noise, largest_first(self.labels)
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
        score = linalg.solve_triangular(root, H.T @ y / self.noise, lower=True)
        return score @ score / 2 - np.log(root.diagonal()).sum() + special.gammaln(chosen.sum())

    def swap(self, entry: Array, rng: np.random.Generator) -> None:
        """Propose that two clusters trade all who entered within some run of elements.

        Such subjects hold each other in place, so they would never leave one at a time.
        """
        pair = rng.choice(self.labels, 2)
        # The range passes both ends, so that runs often include the first or last element.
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
            empty = int((self.counts == 0).sum())
            weight = np.where(self.counts > 0, self.counts, 1 / max(empty, 1))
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
