"""Sweeps over the clusters for a normal outcome, whose uncentred atoms are conjugate.

A subject then enters only through a few sums, so these sweeps are far cheaper than those for any
family. They also draw the residual SD, and some draw the arms' coefficients on the atoms' columns.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import linalg

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array, Draws
from stanmm.inference.scales import step_sd
from stanmm.inference.sweeps import Sweeps, centre_columns, in_arm, to_beta
from stanmm.inference.weights import in_either_order
from stanmm.model.design import Design
from stanmm.priors.pilot_estimates import Pilot
from stanmm.terms.columns import in_span
from stanmm.terms.fixed import Fixed

ROUNDING = 1e-13  # a share of the information that is smaller than this is rounding error


def _arm_columns(design: Design, fixed: Fixed) -> Array:
    """An orthonormal basis of the fixed effects that the sweeps draw along with the atoms.

    They are the subject effects' columns, in all arms and in each, if among the fixed effects. The
    formula's other columns join them if they are few: clusters that are far apart force NUTS into
    steps too small to move those. A user's prior can be tight, and would then reject most runs, so
    it leaves only the columns that the atoms' means move.
    """
    assert design.effects is not None
    Z, trial = design.effects.columns.values, design.trial
    arm = trial.arm[trial.subject, None]
    columns = np.hstack([Z, *(Z * (arm == a) for a in range(len(trial.arms)))])
    if design.model.options.coefficients:
        columns = centre_columns(design, fixed)
    elif len(fixed.base) <= constants.MOST_SWEPT_COEFFICIENTS:
        columns = np.hstack([columns, fixed.X[:, : len(fixed.base)]])
    columns = columns[:, columns.any(axis=0)]
    columns = columns[:, in_span(columns, fixed.X)]
    return linalg.orth(columns / np.linalg.norm(columns, axis=0), 1e-8) if columns.size else columns


def is_conjugate(design: Design) -> bool:
    """Whether the outcome is normal, with independent residuals of one SD."""
    part = design.likelihood.integrated
    if part is None or design.likelihood.explicit or design.censored:
        return False
    return not (design.fixed_of(part).smooths or design.paths or design.residuals)


class BlockedGibbs(Sweeps):
    """A subject's sufficient statistics are Z'r, Z'Z and their arm, for the columns Z of the
    subject effects and the residuals r.
    """

    draws_between = constants.DRAWS_BETWEEN_SWEEPS

    def __init__(self, design: Design, pilot: Pilot) -> None:
        super().__init__(design, pilot)
        part, trial = design.likelihood.integrated, design.trial
        assert design.effects is not None and part is not None
        self.part, self.fixed = part, design.fixed_of(part)
        self.Z = design.effects.columns.values
        self.centre_columns = centre_columns(design, self.fixed)
        self.predictors = design.predictors(trial.frame)
        products = (self.Z[:, :, None] * self.Z[:, None]).reshape(len(self.Z), -1)
        # [statistic, subject]: Z'Z and the indicators of the arm, which no draw changes.
        self.fixed_statistics = np.hstack([trial.by_subject(products, axis=0), in_arm(design)]).T
        self.arm_columns = _arm_columns(design, self.fixed)
        self.arms_to_beta = to_beta(self.fixed, self.arm_columns)
        crossed = (self.Z[:, :, None] * self.arm_columns[:, None]).reshape(len(self.Z), -1)
        self.crossed = trial.by_subject(crossed, axis=0)  # each subject's Z'A, for those columns A

    @staticmethod
    def held(design: Design) -> frozenset[str]:
        own = ["stick", "concentration", "atom_raw", "subject_sd", "subject_corr"]
        own += ["tilt_raw", "tilt_sd"]
        own += [f"{b.stem}_{name}" for b in design.by_cluster for name in ("z", "sd", "rho_raw")]
        return frozenset(own)

    def sweeps_per_draw(self) -> int:
        share = min(self.design.model.sampler.chains / constants.CHAINS_TO_SHARE_A_SWEEP, 1)
        root = (share * len(self.design.trial.subjects)) ** 0.5
        return min(int(constants.SWEEPS_PER_ROOT_SUBJECT * root), constants.MOST_SWEEPS)

    def _begin(self, last: Draws) -> None:
        self.sigma = self.part.residual_sd(last)
        self.residual = self.part.y - self.predictors(last)[self.part.name]
        self.arm_shift = np.zeros((len(self.sigma), self.arm_columns.shape[1]))
        self._summarise_subjects(self.held_centres)

    def _steps(self, sweeps: int) -> list[Callable[[], None]]:
        with_arms = functools.partial(self._sweep, with_arms=self.arm_columns.size > 0)
        return [self._sweep if n % constants.ARMS_EVERY else with_arms for n in range(sweeps)]

    def _change_of_beta(self, fixed: Fixed) -> Array:
        return super()._change_of_beta(fixed) + self.arm_shift @ self.arms_to_beta

    def _raw(self) -> Draws:
        return super()._raw() | {self.part.sigma.sd: self.sigma}

    def _summarise_subjects(self, centres: Array) -> None:
        """The subjects' sufficient statistics, with these centres taken off the atoms."""
        residual = self.residual + centres @ self.centre_columns.T
        scores = self.design.trial.by_subject(residual[:, None] * self.Z.T)
        shape = (len(scores), *self.fixed_statistics.shape)
        self.statistics = np.hstack([scores, np.broadcast_to(self.fixed_statistics, shape)])
        self.held_centres, self.squares = centres, (residual**2).sum(axis=1)
        self.arm_score = residual @ self.arm_columns

    def _sweep(self, with_arms: bool = False) -> None:
        chains, atoms, q = self.atoms.shape
        member = self._draw_labels()
        sums = member @ self.statistics.swapaxes(1, 2)
        self.score, counts = sums[..., :q], sums[..., q + q * q :].swapaxes(1, 2)
        self.count = counts.sum(axis=1)[..., None]
        self.information = sums[..., q : q + q * q].reshape(chains, atoms, q, q)
        steps: list[Callable[[], None]] = [self._draw_atoms, self._step_sigma, self._step_base]
        if with_arms:
            steps.append(functools.partial(self._draw_arms, member))
        in_either_order(steps, self.rng)
        self._draw_weights(counts)

    def _log_joint(self) -> Array:
        """Atom a has (a'Z'r - a'Z'Z a / 2) / sigma^2, plus its log weight in the subject's arm.

        It is linear in the subject's statistics, so one product gives them all.
        """
        atoms, scaled = self.atoms, self.atoms / self.sigma[:, None, None] ** 2
        squares = (atoms[..., None] * scaled[:, :, None]).reshape(*atoms.shape[:2], -1)
        by_atom = [scaled, -squares / 2, self.weights.by_arm().swapaxes(1, 2)]
        return np.concatenate(by_atom, axis=2) @ self.statistics

    def _draw_atoms(self) -> None:
        """Draw the atoms from their normal conditionals. One with several members lands across
        its mean from where it was, which is over-relaxation (Adler 1981).
        """
        variance = self.sigma[:, None, None, None] ** 2
        precision = self.information / variance + self.prior_precision
        noise = np.linalg.cholesky(precision) @ self.rng.standard_normal((*self.atoms.shape, 1))
        over = constants.OVER_RELAXATION * (self.count >= constants.FEWEST_TO_OVER_RELAX)
        score = (1 + over) * self.score / variance[..., 0] + np.sqrt(1 - over**2) * noise[..., 0]
        self.atoms = np.linalg.solve(precision, score[..., None])[..., 0] - over * self.atoms

    def _draw_arms(self, member: Array) -> None:
        """Draw the arms' coefficients with the atoms integrated out, over-relaxed like them.

        Each atom keeps its distance from its conditional mean. Were the coefficients left to NUTS,
        they and the clusters would hold each other in place.
        """
        (chains, atoms, q), over = self.atoms.shape, constants.ARMS_OVER_RELAXATION
        variance = self.sigma[:, None, None] ** 2
        crossed = (member @ self.crossed).reshape(chains, atoms, q, -1)
        precision = self.information + variance[..., None] * self.prior_precision
        slopes = np.linalg.solve(precision, crossed).reshape(chains, atoms * q, -1)
        crossed = crossed.reshape(slopes.shape)
        # With orthonormal columns, the information times the variance is at most the identity.
        values, axes = np.linalg.eigh(np.eye(slopes.shape[2]) - crossed.swapaxes(1, 2) @ slopes)
        values = np.maximum(values, ROUNDING)[:, None]
        score = self.arm_score[:, None] - self.score.reshape(chains, 1, -1) @ slopes
        noise = np.sqrt((1 - over**2) * variance / values) * self.rng.standard_normal(values.shape)
        shift = axes @ ((1 + over) * score @ axes / values + noise).swapaxes(1, 2)
        self.atoms = self.atoms - (slopes @ shift).reshape(self.atoms.shape)
        self.score = self.score - (crossed @ shift).reshape(self.score.shape)
        shift = shift[..., 0]
        of_subjects = (self.crossed.reshape(-1, shift.shape[1]) @ shift.T).reshape(-1, q, chains)
        self.statistics[:, :q] -= of_subjects.T
        self.squares = self.squares + (shift * (shift - 2 * self.arm_score)).sum(axis=1)
        self.arm_score, self.arm_shift = self.arm_score - shift, self.arm_shift + shift

    def _step_sigma(self) -> None:
        fitted = (self.information @ self.atoms[..., None])[..., 0]
        squares = self.squares + ((fitted - 2 * self.score) * self.atoms).sum(axis=(1, 2))
        self.sigma = step_sd(self.part.sigma, self.sigma, squares, len(self.Z), self.rng)
