"""The DDP by the steps that growcurves 0.2.4.1 takes, in its order and from its starting values.

With `short_df` the steps do not share one posterior, so where the chain settles can depend on the
steps themselves. That is why this sampler stands beside the collapsed one. It shares no code with
growcurves or stanmm. Labels follow Neal's (2000) algorithm 2. Tables have BRIGHT's columns.
"""

from bisect import bisect
from itertools import accumulate
from operator import mul

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.linalg import lapack

Z = np.vander([0.0, 3.0, 6.0], 3, increasing=True)
FIRST_CLUSTERS = 15


class Urn:
    """An atom has a row for the cluster's own three effects, and then a row for each module.

    `short_df` leaves one degree of freedom per cluster out of Lambda's update, as growcurves does.
    """

    def __init__(
        self,
        visits: pd.DataFrame,
        modules: pd.DataFrame,
        seed: int,
        concentration: tuple[float, float] = (2, 4),
        short_df: bool = False,
    ) -> None:
        self.prior, self.short_df = concentration, short_df
        self.rng = rng = np.random.default_rng(seed)
        scores = visits.pivot(index="subject", columns="month", values="bdi")
        self.seen, self.y = scores.notna().to_numpy(), scores.fillna(0).to_numpy()
        self.Z = Z * self.seen[:, :, None]  # a missed visit is a row of zeros
        treated = (visits.groupby("subject")["arm"].first() == "cbt").to_numpy()
        self.X = np.concatenate([self.Z, self.Z * treated[:, None, None]], axis=2).reshape(-1, 6)
        weights = pd.crosstab(modules["subject"], modules["module"], normalize="index")
        weights = weights.reindex(scores.index, fill_value=0).to_numpy()
        self.W = np.column_stack([np.ones(len(scores)), weights])
        self.group = pd.factorize(modules.groupby("module")["group"].first())[0]
        link = np.diag(np.diff(self.group) == 0, 1).astype(float)
        self.adjacent, self.degree = link + link.T, (link + link.T).sum(axis=1)
        self.in_group = np.eye(self.group.max() + 1)[self.group].T
        scaled = self.adjacent / np.sqrt(np.outer(self.degree, self.degree))
        self.values = np.concatenate(
            [np.linalg.eigvalsh(scaled[g][:, g]) for g in self.in_group > 0]
        )
        self._prepare_bands(weights)

        self.Lambda, self.noise, self.alpha = np.eye(3) / 10, 1.0, 1.0
        self.tau, self.rho = np.full(len(self.in_group), 0.1), rng.random(len(self.in_group))
        self.beta = rng.normal(0, 10**0.5, 6)
        self.labels = rng.permutation(len(scores)) % FIRST_CLUSTERS
        self._factor_base()
        self.atoms = np.array([self._from_base() for _ in range(FIRST_CLUSTERS)])

    def _prepare_bands(self, weights: np.ndarray) -> None:
        """A client's modules are near each other, so the modules' precision is a band matrix."""
        reach = max(np.ptp(np.flatnonzero(w)) for w in weights if w.any())
        size, width = 3 * weights.shape[1], 3 * (max(reach, 1) + 1)
        column, row = np.arange(size)[:, None], np.arange(size)[:, None] + np.arange(width)
        self.inside, row = row < size, row % size
        self.across, self.within = (row // 3 + 1, column // 3 + 1), (row % 3, column % 3)
        gram = self.Z.swapaxes(1, 2) @ self.Z
        bands = self.W[:, self.across[0]] * self.W[:, self.across[1]] * gram[:, *self.within]
        self.bands = sparse.coo_array((bands * self.inside).reshape(len(gram), -1))
        self.borders = (self.W[:, :, None, None] * gram[:, None]).reshape(len(gram), -1)

    def _factor_base(self) -> None:
        car = np.diag(self.degree) - self.rho[self.group, None] * self.adjacent
        self.P = np.eye(len(car) + 1)
        self.P[1:, 1:] = self.tau[self.group, None] * car
        self.left = lapack.dtrtri(np.linalg.cholesky(self.P).T)[0]
        self.right = np.linalg.inv(np.linalg.cholesky(self.Lambda))

    def _from_base(self) -> np.ndarray:
        return self.left @ self.rng.normal(size=(len(self.P), 3)) @ self.right

    def _likelihoods(self, rest: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        """[atom, client], less a factor that is the same for every atom."""
        gap = (rest - self.W @ (atoms @ Z.T)) * self.seen
        return np.exp(np.einsum("kjt,kjt->kj", gap, gap) / (-2 * self.noise))

    def _relabel(self, rest: np.ndarray) -> None:
        shared = self.W @ self.left
        cross = self.Z @ (self.right.T @ self.right)
        spread = (shared**2).sum(axis=1)[:, None, None] * cross @ self.Z.swapaxes(1, 2)
        spread = np.eye(3) + spread / self.noise
        distance = (rest * np.linalg.solve(spread, rest[:, :, None])[:, :, 0]).sum(axis=1)
        fresh = self.alpha * np.exp(distance / (-2 * self.noise)) / np.linalg.det(spread) ** 0.5
        rows, labels = self._likelihoods(rest, self.atoms).T.tolist(), self.labels.tolist()
        counts = np.bincount(labels).tolist()
        uniform = self.rng.random(len(labels)).tolist()
        for j, (row, new, u) in enumerate(zip(rows, fresh.tolist(), uniform, strict=True)):
            counts[labels[j]] -= 1
            sums = list(accumulate(map(mul, counts, row, strict=True)))
            labels[j] = k = bisect(sums, u * (sums[-1] + new))
            if k == len(counts):  # a draw from the base, moved to agree with this client's scores
                atom, errors = self._from_base(), self.rng.normal(0, self.noise**0.5, 3)
                gap = rest[j] - self.Z[j] @ (self.W[j] @ atom) - errors
                shift = np.linalg.solve(spread[j], gap) @ cross[j] / self.noise
                atom += np.outer(self.left @ shared[j], shift)
                for later, value in zip(
                    rows, self._likelihoods(rest, atom[None])[0].tolist(), strict=True
                ):
                    later.append(value)
                counts.append(0)
            counts[k] += 1
        self.labels = np.unique(labels, return_inverse=True)[1]

    def _concentration(self, clusters: int) -> None:
        rate = self.prior[1] - np.log(self.rng.beta(self.alpha + 1, len(self.y)))
        odds = (self.prior[0] + clusters - 1) / (len(self.y) * rate)
        fewer = self.rng.random() > odds / (1 + odds)
        self.alpha = self.rng.gamma(self.prior[0] + clusters - fewer) / rate

    def _draw_atoms(self, rest: np.ndarray, clusters: int) -> None:
        """Each whole atom at once. All the clusters' bands lie end to end in one matrix."""
        members, cells = np.eye(clusters)[self.labels].T / self.noise, self.inside.size
        places = self.labels[self.bands.row] * cells + self.bands.col
        bands = np.bincount(places, self.bands.data / self.noise, clusters * cells)
        bands = bands.reshape(clusters, *self.inside.shape)
        bands += self.P[self.across] * self.Lambda[self.within] * self.inside
        root = linalg.cholesky_banded(bands.reshape(-1, bands.shape[2]).T, True, True, False)
        border = (members @ self.borders).reshape(clusters, -1, 3)
        score = self.W.T @ (members[:, :, None] * (rest @ Z))
        both = np.concatenate([border, score.reshape(clusters, -1, 1)], axis=2)
        solved = lapack.dtbtrs(root, both[:, 3:].reshape(-1, 4), "L")[0].reshape(clusters, -1, 4)
        corner = both[:, :3] - solved[:, :, :3].swapaxes(1, 2) @ solved
        precision, noise = corner[:, :, :3] + self.Lambda, self.rng.normal(size=both[..., 3:].shape)
        own = corner[:, :, 3:] + np.linalg.cholesky(precision) @ noise[:, :3]
        own = np.linalg.solve(precision, own)
        given = solved[:, :, 3:] - solved[:, :, :3] @ own + noise[:, 3:]
        modules = lapack.dtbtrs(root, given.reshape(-1, 1), "L", "T")[0]
        self.atoms = np.hstack([own.reshape(clusters, 1, 3), modules.reshape(clusters, -1, 3)])

    def _fixed_effects(self, rest: np.ndarray) -> None:
        """The intercept comes after the other five."""
        for own, other in ((slice(1, 6), slice(0, 1)), (slice(0, 1), slice(1, 6))):
            X = self.X[:, own]
            target = rest.ravel() - self.X[:, other] @ self.beta[other]
            errors = np.linalg.cholesky(X.T @ X * self.noise) @ self.rng.normal(size=X.shape[1])
            self.beta[own] = np.linalg.solve(X.T @ X, X.T @ target + errors)

    def _base_distribution(self) -> None:
        clusters, modules = len(self.atoms), self.atoms[:, 1:]
        weighted = modules @ self.Lambda
        alone = self.in_group @ (np.einsum("ksa,ksa->s", weighted, modules) * self.degree)
        joint = self.in_group @ np.einsum("ksa,ksa->s", weighted, self.adjacent @ modules)

        def log_density(rho: np.ndarray) -> np.ndarray:
            log_det = self.in_group @ np.log1p(-rho[self.group] * self.values)
            return 1.5 * clusters * log_det + self.tau * rho * joint / 2

        proposed, chance = self.rng.uniform(0.6, 1, len(joint)), self.rng.random(len(joint))
        accepted = np.log(chance) < log_density(proposed) - log_density(self.rho)
        self.rho = np.where(accepted, proposed, self.rho)
        shape = 1 + 1.5 * clusters * self.in_group.sum(axis=1)
        self.tau = self.rng.gamma(shape) / (1 + (alone - self.rho * joint) / 2)
        self._factor_base()
        scatter = np.eye(3) / 10 + (self.atoms.swapaxes(1, 2) @ self.P @ self.atoms).sum(axis=0)
        df = 4 + clusters * (len(self.P) - self.short_df)
        bartlett = np.diag(self.rng.chisquare(df - np.arange(3)) ** 0.5)
        bartlett += np.tril(self.rng.normal(size=(3, 3)), -1)
        root = np.linalg.cholesky(np.linalg.inv(scatter)) @ bartlett
        self.Lambda = root @ root.T
        self.right = np.linalg.inv(np.linalg.cholesky(self.Lambda))

    def sweep(self) -> np.ndarray:
        """Returns the log likelihood of each score."""
        rest = self.y - (self.X @ self.beta).reshape(-1, 3)
        self._relabel(rest)
        clusters = self.labels.max() + 1
        self._concentration(clusters)
        self._draw_atoms(rest, clusters)
        rest = self.y - (self.W @ self.atoms)[self.labels, np.arange(len(rest))] @ Z.T * self.seen
        self._fixed_effects(rest)
        self._base_distribution()
        residual = (rest - (self.X @ self.beta).reshape(-1, 3))[self.seen]
        self.noise = (1 + residual @ residual / 2) / self.rng.gamma(1 + len(residual) / 2)
        return -(residual**2 / self.noise + np.log(2 * np.pi * self.noise)) / 2

    def run(self, sweeps: int, thin: int = 10) -> tuple[pd.DataFrame, np.ndarray]:
        """Every `thin`th draw from the start, with its labels."""
        rows, labels = [], []
        for _ in range(sweeps // thin):
            logs = [self.sweep() for _ in range(thin)]
            labels.append(self.labels)
            rows.append(
                {f"effect at {t}": self.beta[3:] @ [1, t, t * t] for t in (3, 6)}
                | {"sigma": self.noise**0.5, "clusters": len(self.atoms)}
                | {"dbar": -2 * logs[-1].sum(), "base SD": np.linalg.norm(self.right[:, 0])}
                | {"least rho": self.rho.min()}
            )
        return pd.DataFrame(rows), np.array(labels)
