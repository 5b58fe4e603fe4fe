"""A collapsed Gibbs sampler of the DDP under the growcurves priors, as a check on Stan's.

It shares no code with stanmm, and does not truncate the Dirichlet process. Labels follow Neal's
(2000) algorithm 3, and the concentration follows Escobar and West (1995). Tables have BRIGHT's
columns. A cluster's atom has three effects of its own, and three of each module.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, stats

RHO = np.linspace(0.602, 0.998, 100)


@dataclass
class Client:
    """`H` multiplies the entries `index` of an atom, and `X` the fixed effects."""

    y: np.ndarray
    X: np.ndarray
    H: np.ndarray
    index: np.ndarray


def _clients(visits: pd.DataFrame, modules: pd.DataFrame, order: np.ndarray) -> list[Client]:
    clients = []
    for subject, rows in visits.groupby("subject"):
        Z = np.vander(rows["month"], 3, increasing=True).astype(float)
        attended = 1 + np.searchsorted(order, modules["module"][modules["subject"] == subject])
        weights = np.append(1, np.ones(len(attended)) / max(len(attended), 1))
        index = (3 * np.append(0, attended)[:, None] + np.arange(3)).ravel()
        X = np.hstack([Z, Z * (rows["arm"].iloc[0] == "cbt")])
        clients.append(Client(rows["bdi"].to_numpy(), X, np.kron(weights, Z), index))
    return clients


class Gibbs:
    def __init__(
        self,
        visits: pd.DataFrame,
        modules: pd.DataFrame,
        seed: int,
        concentration: tuple[float, float] = (1, 1),
    ) -> None:
        groups = modules.assign(group=modules.get("group", 0)).groupby("module")["group"].first()
        self.clients = _clients(visits, modules, groups.index.to_numpy())
        self.group, self.rng = pd.factorize(groups)[0], np.random.default_rng(seed)
        link = np.diag(np.diff(self.group) == 0, 1).astype(float)
        self.adjacent, self.prior = link + link.T, concentration
        self.labels = self.rng.integers(8, size=len(self.clients))
        self.Lambda, self.noise, self.alpha = np.diag([0.02, 0.1, 10]), 40.0, 1.0
        self.tau, self.rho = np.ones(self.group.max() + 1), np.full(self.group.max() + 1, 0.8)

    def _across(self) -> np.ndarray:
        """The precision across an atom's own column and its modules."""
        car = np.diag(self.adjacent.sum(axis=1)) - self.rho[self.group, None] * self.adjacent
        return linalg.block_diag(1, self.tau[self.group, None] * car)

    def _fixed_effects(self) -> None:
        """Draw them with the atoms integrated out, and set each atom's posterior given them."""
        self.labels = np.unique(self.labels, return_inverse=True)[1]
        self.counts, across = np.bincount(self.labels), self._across()
        self.base = np.kron(np.linalg.inv(across), np.linalg.inv(self.Lambda))
        precision = np.tile(np.kron(across, self.Lambda), (len(self.counts), 1, 1))
        cross, gram = np.zeros((*precision.shape[:2], 7)), np.zeros((7, 7))
        for c, k in zip(self.clients, self.labels, strict=True):
            both = np.column_stack([c.X, c.y])
            precision[k, c.index[:, None], c.index] += c.H.T @ c.H / self.noise
            cross[k, c.index] += c.H.T @ both / self.noise
            gram += both.T @ both / self.noise
        self.covariance = np.linalg.inv(precision)
        shrunk = self.covariance @ cross
        gram -= np.einsum("kwa,kwb->ab", cross, shrunk)
        spread = np.linalg.inv(gram[:6, :6])
        self.beta = self.rng.multivariate_normal(spread @ gram[:6, 6], spread, check_valid="ignore")
        self.mean = shrunk @ np.append(-self.beta, 1)

    def _move(self, c: Client, k: int, sign: int) -> None:
        cross = c.H @ self.covariance[k, c.index]
        inner = cross[:, c.index] @ c.H.T + sign * self.noise * np.eye(len(c.y))
        gain = np.linalg.solve(inner, cross)
        self.mean[k] += (c.y - c.X @ self.beta - c.H @ self.mean[k, c.index]) @ gain
        self.covariance[k] -= cross.T @ gain
        self.counts[k] += sign

    def _relabel(self) -> None:
        """A client's own cluster is scored as it would be without them, by the sign of a term."""
        for j, c in enumerate(self.clients):
            if self.counts.all():
                self.covariance = np.concatenate([self.covariance, self.base[None]])
                self.mean = np.vstack([self.mean, np.zeros(len(self.base))])
                self.counts = np.append(self.counts, 0)
            mine = np.arange(len(self.counts)) == self.labels[j]
            sign, others = 1 - 2 * mine, self.counts - mine
            spread = c.H @ self.covariance[:, c.index[:, None], c.index] @ c.H.T
            root = np.linalg.cholesky(self.noise * np.eye(len(c.y)) + sign[:, None, None] * spread)
            residual = c.y - c.X @ self.beta - self.mean[:, c.index] @ c.H.T
            gap = np.linalg.solve(root, residual[:, :, None])
            volume = (root.diagonal(axis1=1, axis2=2) / self.noise**0.5).prod(axis=1) ** sign
            weight = np.where(others > 0, others, self.alpha / (others == 0).sum())
            chosen = self._choose(np.log(weight / volume) - (gap**2).sum(axis=(1, 2)) / 2)
            if chosen != self.labels[j]:
                self._move(c, self.labels[j], -1)
                self._move(c, chosen, 1)
                self.labels[j] = chosen

    def _choose(self, log_weights: np.ndarray) -> int:
        return int(np.argmax(log_weights + self.rng.gumbel(size=len(log_weights))))

    def _base_distribution(self, atoms: np.ndarray) -> None:
        """From the occupied atoms, [cluster, own column and modules, effect]."""
        scatter = np.eye(3) / 10 + (atoms.swapaxes(1, 2) @ self._across() @ atoms).sum(axis=0)
        df = 4 + len(atoms) * atoms.shape[1]
        self.Lambda = stats.wishart.rvs(df, np.linalg.inv(scatter), random_state=self.rng)
        for g in range(len(self.tau)):
            inside = np.flatnonzero(self.group == g)
            adjacent, own = self.adjacent[np.ix_(inside, inside)], atoms[:, 1 + inside]
            products, degree = (own @ self.Lambda @ own.swapaxes(1, 2)).sum(axis=0), adjacent.sum(1)
            alone, joint = products.diagonal() @ degree, np.sum(products * adjacent)
            self.tau[g] = self.rng.gamma(1 + own.size / 2) / (1 + (alone - self.rho[g] * joint) / 2)
            values = np.linalg.eigvalsh(adjacent / np.sqrt(np.outer(degree, degree)))
            log_det = np.log1p(-np.outer(RHO, values)).sum(axis=1)
            self.rho[g] = RHO[
                self._choose(1.5 * len(own) * log_det + self.tau[g] * RHO * joint / 2)
            ]

    def _concentration(self, clusters: int) -> None:
        rate = self.prior[1] - np.log(self.rng.beta(self.alpha + 1, len(self.clients)))
        odds = (self.prior[0] + clusters - 1) / (len(self.clients) * rate)
        fewer = self.rng.random() > odds / (1 + odds)
        self.alpha = self.rng.gamma(self.prior[0] + clusters - fewer) / rate

    def sweep(self) -> dict[str, float]:
        self._fixed_effects()
        self._relabel()
        noise = self.rng.normal(size=(*self.mean.shape, 1))
        atoms = self.mean + (np.linalg.cholesky(self.covariance) @ noise)[:, :, 0]
        residual = np.concatenate(
            [
                c.y - c.X @ self.beta - c.H @ atoms[k, c.index]
                for c, k in zip(self.clients, self.labels, strict=True)
            ]
        )
        self.noise = (1 + residual @ residual / 2) / self.rng.gamma(1 + len(residual) / 2)
        occupied = atoms[self.counts > 0]
        self._base_distribution(occupied.reshape(len(occupied), -1, 3))
        self._concentration(len(occupied))
        return {f"effect at {t}": self.beta[3:] @ [1, t, t * t] for t in (3, 6)} | {
            "sigma": self.noise**0.5,
            "clusters": len(occupied),
            "dbar": -2 * stats.norm.logpdf(residual, scale=self.noise**0.5).sum(),
        }

    def run(self, sweeps: int) -> tuple[pd.DataFrame, np.ndarray]:
        """The draws and the labels, less the first quarter."""
        rows, labels = zip(
            *[(self.sweep(), self.labels.copy()) for _ in range(sweeps)], strict=True
        )
        return pd.DataFrame(rows[sweeps // 4 :]), np.array(labels[sweeps // 4 :])
