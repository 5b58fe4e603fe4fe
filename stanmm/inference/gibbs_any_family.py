"""Sweeps over the clusters for any likelihood, where the atoms are not conjugate.

Given the labels, each atom takes a Metropolis step whose proposal is one step of Fisher scoring,
plus the matching normal noise (Gamerman 1997). Under a normal likelihood it is always accepted.

Such a step needs every row's likelihood in every cluster, so there are too few of them to move the
clusters alone. NUTS therefore moves all the parameters too.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array, Draws
from stanmm.inference.sweeps import Sweeps, in_arm
from stanmm.inference.weights import in_either_order
from stanmm.likelihood.latent import Latent
from stanmm.model.design import Design
from stanmm.priors.pilot_estimates import Pilot


@dataclass
class _Expansion:
    """The atoms' log conditional densities at some values, with their slopes and curvatures."""

    atoms: Array
    log_density: Array
    slope: Array
    precision: Array

    def __post_init__(self) -> None:
        self.root = np.linalg.cholesky(self.precision)
        self.step = np.linalg.solve(self.precision, self.slope[..., None])[..., 0]

    def log_proposal(self, to: Array, share: Array) -> Array:
        """Of a move that goes this share of the scoring step, up to a constant."""
        gap = (to - self.atoms - share * self.step)[..., None, :] @ self.root
        squares = (gap[..., 0, :] ** 2 / (share * (2 - share))).sum(axis=-1)
        return np.log(np.diagonal(self.root, axis1=2, axis2=3)).sum(axis=-1) - squares / 2


class AnyFamilyGibbs(Sweeps):
    """`latent` holds the subjects' likelihoods as functions of their effects. Those effects are
    the atoms less `origin`, the mean that Stan had taken off them. `terms` is the log
    likelihood of each [chain, atom, subject], until the atoms next move.
    """

    draws_between = constants.ANY_FAMILY_DRAWS_BETWEEN
    terms: Array | None

    def __init__(self, design: Design, pilot: Pilot) -> None:
        super().__init__(design, pilot)
        self.latent, self.in_arm = Latent(design, np.random.default_rng(0)), in_arm(design)

    def sweeps_per_draw(self) -> int:
        return constants.ANY_FAMILY_SWEEPS

    def _begin(self, last: Draws) -> None:
        self.last, self.origin = last, (last["atom"] - last["cluster_effect"])[:, :1]
        self.latent.hold(last)
        self.terms = None

    def _steps(self, sweeps: int) -> list[Callable[[], None]]:
        """A sweep that leaves the atoms alone needs no new likelihoods, so it is far cheaper."""
        cheap = functools.partial(self._sweep, with_atoms=False)
        return [cheap if n % constants.ATOMS_EVERY else self._sweep for n in range(sweeps)]

    def _log_joint(self) -> Array:
        if self.terms is None:
            effects = (self.atoms - self.origin)[:, None]
            self.terms = self.latent.in_clusters(effects, self.last).swapaxes(1, 2)
        return self.terms + self.weights.by_arm().swapaxes(1, 2) @ self.in_arm.T

    def _sweep(self, with_atoms: bool = True) -> None:
        self.member = self._draw_labels()
        counts = (self.member @ self.in_arm).swapaxes(1, 2)
        if with_atoms:
            self.count, self.terms = counts.sum(axis=1)[..., None], None
            in_either_order([self._step_atoms, self._step_base], self.rng)
        order = self._draw_weights(counts)
        self.terms = None if self.terms is None else self.terms[order]

    def _expansion(self, atoms: Array) -> _Expansion:
        effects = self.member.swapaxes(1, 2) @ (atoms - self.origin)
        value, slope, information = self.latent.expansion(effects, self.last)
        of_prior = atoms @ self.prior_precision[:, 0]
        information = self.member @ information.reshape(*effects.shape[:2], -1)
        return _Expansion(
            atoms,
            (self.member @ value[..., None])[..., 0] - (of_prior * atoms).sum(axis=2) / 2,
            self.member @ slope - of_prior,
            information.reshape(*atoms.shape, -1) + self.prior_precision,
        )

    def _step_atoms(self) -> None:
        """A share of the step below 1 is safe where the likelihood is far from normal, and one
        above 1 is over-relaxation. An empty cluster takes the whole step, to a draw from the prior.
        """
        shape, here = self.count.shape, self._expansion(self.atoms)
        share = np.where(self.count > 0, self.rng.uniform(*constants.SCORING_SHARES, shape), 1)
        noise = self.rng.standard_normal((*self.atoms.shape, 1))
        noise = np.linalg.solve(here.root.swapaxes(2, 3), noise)[..., 0]
        there = self._expansion(
            self.atoms + share * here.step + np.sqrt(share * (2 - share)) * noise
        )
        gain = there.log_density + there.log_proposal(here.atoms, share)
        gain -= here.log_density + here.log_proposal(there.atoms, share)
        accept = gain[..., None] > -self.rng.standard_exponential(shape)
        self.atoms = np.where(accept, there.atoms, here.atoms)
