"""Gibbs sweeps over a Gaussian model's clusters, made between Stan's draws.

Gradients open and close a cluster slowly, and a sweep costs less than one gradient. A sweep draws
the labels, then the atoms, sigma and the weights, and at times the scales above those. It leaves
the posterior as it is. Whatever else is in the predictor stays put: the fixed effects take up the
change in the atoms' mean, and their prior decides at the end whether the whole run of sweeps stands
or falls.
"""

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.inference.scales import step_cholesky, step_sd
from stanmm.inference.weights import Weights, in_either_order
from stanmm.model.design import Design
from stanmm.terms.columns import in_span

FEWEST_SWEEPS, MOST_SWEEPS = 5, 150
THOROUGH_CHANCE, SLIDE_EVERY, OVERSHOOT = 0.25, 20, 0.95
SWEPT = {"stick", "concentration", "atom_raw", "subject_sd", "subject_corr", "tilt_raw", "tilt_sd"}


def _centre_columns(design: Design) -> Array:
    """[row, arm * effect]: what each arm's mean of the atoms multiplies."""
    assert design.effects is not None and design.clusters is not None
    Z, trial = design.effects.columns.values * design.clusters.in_fixed, design.trial
    return (_in_arm(design)[trial.subject, :, None] * Z[:, None]).reshape(len(Z), -1)


def _in_arm(design: Design) -> Array:
    tilted = design.clusters and design.clusters.tilt
    arm = design.trial.arm if tilted else np.zeros_like(design.trial.arm)
    return np.eye(len(design.trial.arms) if tilted else 1)[arm]


def can_regroup(design: Design) -> bool:
    """Whether the atoms are conjugate, and the fixed effects can take up their means."""
    if design.clusters is None or design.likelihood.explicit or design.fixed[0].smooths:
        return False
    if design.by_cluster or design.paths or design.residuals or design.carried:
        return False
    if design.clusters.atoms <= len(design.clusters.in_fixed):
        return False
    columns = _centre_columns(design)
    return bool(in_span(columns[:, columns.any(axis=0)], design.fixed[0].X).all())


class Regrouping:
    """`sweeps` is how many to make for each of Stan's draws. Arrays have the chains first."""

    def __init__(self, design: Design) -> None:
        assert design.effects is not None and design.clusters is not None
        self.design, self.clusters, trial = design, design.clusters, design.trial
        self.fixed, self.part = design.fixed[0], design.parts[0]
        self.Z, self.centre_columns = design.effects.columns.values, _centre_columns(design)
        norms = np.linalg.norm(self.fixed.X, axis=0)
        self.absorb = np.linalg.lstsq(self.fixed.X / norms, self.centre_columns)[0].T / norms
        self.to_raw = np.linalg.inv(self.fixed.data()["beta_spread"]).T
        self.predictors = design.predictors(trial.frame)
        products = (self.Z[:, :, None] * self.Z[:, None]).reshape(len(self.Z), -1)
        self.constants = np.hstack([trial.by_subject(products, axis=0), _in_arm(design)]).T
        self.cumulate = np.tri(self.clusters.atoms)
        count = min(len(trial.subjects) / 6, 3 * len(trial.subjects) ** 0.5)
        self.sweeps = int(np.clip(count, FEWEST_SWEEPS, MOST_SWEEPS))

    def __call__(self, last: Draws, sweeps: int, rng: np.random.Generator) -> Draws:
        """New values of the tuned program's parameters, from each chain's `last` draw."""
        clusters, chains = self.clusters, len(last["sigma"])
        self.rng, self.atoms, self.sigma = rng, last["atom"], last["sigma"]
        self.weights = Weights(
            clusters,
            last["concentration"][:, None],
            last["log_weight"],
            last.get("tilt_z", np.zeros((chains, 0, clusters.atoms))),
            last.get("tilt_sd", np.zeros(chains))[:, None],
        )
        self.residual = self.part.y - self.predictors(last)[""]
        self._set_base(last["subject_L"])
        self._hold(self._centres())
        steps = [self._sweep if n % SLIDE_EVERY else self._slide for n in range(sweeps)]
        in_either_order(steps, rng)
        weights, shift = self.weights, (self._centres() - self.held) @ self.absorb
        moved = clusters.raw(weights.concentration[:, 0], weights.log_weight, self.atoms, self.L)
        moved |= {"sigma": self.sigma, "beta_raw": last["beta_raw"] + shift @ self.to_raw}
        moved["subject_sd"] = np.linalg.norm(self.L, axis=2)
        if clusters.scale.correlated:
            moved["subject_corr"] = np.tril(self.L) / moved["subject_sd"][..., None]
        if clusters.tilt:
            moved |= clusters.raw_tilts(weights.tilt_z, weights.tilt_sd[:, 0], weights.log_weight)
        prior = self.fixed.prior.log_density
        taken = prior(last["beta"] + shift) - prior(last["beta"]) > -rng.exponential(size=chains)
        return {name: np.where(taken, values.T, last[name].T).T for name, values in moved.items()}

    def _centres(self) -> Array:
        """[chain, arm * effect]"""
        shares = np.exp(self.weights.by_arm())
        return (shares @ self.atoms / shares.sum(axis=2, keepdims=True)).reshape(len(shares), -1)

    def _hold(self, centres: Array) -> None:
        """Sum each subject's residuals, with these centres taken off the atoms."""
        residual = self.residual + centres @ self.centre_columns.T
        scores = self.design.trial.by_subject(residual[:, None] * self.Z.T)
        constants = np.broadcast_to(self.constants, (len(scores), *self.constants.shape))
        self.by_subject = np.concatenate([scores, constants], axis=1)
        self.held, self.squares = centres, (residual**2).sum(axis=1)

    def _slide(self) -> None:
        """Shift the occupied atoms together, against the fixed effects. The data cannot see it."""
        occupied, free = self._labels().max(axis=2, keepdims=True), self.clusters.in_fixed > 0
        rows = self.prior_precision[:, 0, free]
        precision = occupied.sum(axis=1)[..., None] * rows[..., free]
        noise = np.linalg.cholesky(precision) @ self.rng.standard_normal((*rows.shape[:2], 1))
        pull = rows @ (occupied * self.atoms).sum(axis=1)[..., None]
        by = np.zeros_like(self.atoms[:, 0])
        by[:, free] = np.linalg.solve(precision, noise - pull)[..., 0]
        self.atoms = self.atoms + occupied * by[:, None]
        self._hold(self.held + np.tile(by, self.held.shape[1] // len(free)))

    def _sweep(self) -> None:
        chains, atoms, q = self.atoms.shape
        sums = self._labels() @ self.by_subject.swapaxes(1, 2)
        self.score, counts = sums[..., :q], sums[..., q + q * q :].swapaxes(1, 2)
        self.count = counts.sum(axis=1)[..., None]
        self.information = sums[..., q : q + q * q].reshape(chains, atoms, q, q)
        thorough = self.rng.random() < THOROUGH_CHANCE
        scales = [self._step_base] * thorough
        in_either_order([self._draw_atoms, self._step_sigma, *scales], self.rng)
        if thorough:
            order = self.weights.redraw(counts, self.rng)
            self.atoms = self.atoms[np.arange(chains)[:, None], order]
        else:
            self.weights.reflect(counts, self.rng)

    def _labels(self) -> Array:
        """[chain, atom, subject]: 1 where a subject is drawn into a cluster."""
        atoms, scaled = self.atoms, self.atoms / self.sigma[:, None, None] ** 2
        squares = (atoms[..., None] * scaled[:, :, None]).reshape(*atoms.shape[:2], -1)
        by_atom = [scaled, -squares / 2, self.weights.by_arm().swapaxes(1, 2)]
        terms = np.concatenate(by_atom, axis=2) @ self.by_subject
        terms -= terms.max(axis=1, keepdims=True)
        total = self.cumulate @ np.exp(np.maximum(terms, -200, out=terms), out=terms)
        passed = total >= total[:, -1:] * self.rng.random(total[:, -1:].shape)
        terms[:, 0] = passed[:, 0]
        terms[:, 1:] = passed[:, 1:] > passed[:, :-1]
        return terms

    def _draw_atoms(self) -> None:
        """An occupied atom lands across its mean from where it was (Adler's over-relaxation)."""
        variance = self.sigma[:, None, None, None] ** 2
        precision = self.information / variance + self.prior_precision
        noise = np.linalg.cholesky(precision) @ self.rng.standard_normal((*self.atoms.shape, 1))
        over = OVERSHOOT * (self.count > 1)
        pull = (1 + over) * self.score / variance[..., 0] + np.sqrt(1 - over**2) * noise[..., 0]
        self.atoms = np.linalg.solve(precision, pull[..., None])[..., 0] - over * self.atoms

    def _step_sigma(self) -> None:
        fitted = (self.information @ self.atoms[..., None])[..., 0]
        squares = self.squares + ((fitted - 2 * self.score) * self.atoms).sum(axis=(1, 2))
        self.sigma = step_sd(self.part.scales[0], self.sigma, squares, len(self.Z), self.rng)

    def _step_base(self) -> None:
        """Given the occupied atoms, and enough others for full rank. The rest stretch with it."""
        _, atoms, q = self.atoms.shape
        given = (self.count > 0) | (np.arange(atoms) < q)[:, None]
        squares = (self.atoms * given).swapaxes(1, 2) @ self.atoms
        L = step_cholesky(self.clusters.scale, self.L, squares, given.sum(axis=1), self.rng)
        stretched = self.atoms @ self.prior_precision[:, 0] @ self.L @ L.swapaxes(1, 2)
        self.atoms = np.where(given, self.atoms, stretched)
        self._set_base(L)

    def _set_base(self, L: Array) -> None:
        self.L, self.prior_precision = L, np.linalg.inv(L @ L.swapaxes(1, 2))[:, None]
