"""A blocked Gibbs sampler for the clusters of a normal outcome (Ishwaran and James 2001).

Gradients open and close a cluster slowly, and one sweep of this sampler costs less than one
gradient. A sweep draws the labels given the atoms and weights; then the atoms, the residual SD
and the base distribution given the labels; and last the weights and the concentration.

Stan's program centres the atoms, so that the fixed effects are population means. Here the atoms
are left uncentred, which makes them conjugate. Some sweeps also draw the arms' coefficients on the
same columns, and the rest of the predictor stays put. The fixed effects then take up the change in
the atoms' mean. Their prior is the one factor that the sweeps ignore, so a Metropolis step on it
accepts or rejects a whole run of sweeps. That is valid because the run is reversible (Liu 2001, on
surrogate transitions).
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import linalg

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array, Draws
from stanmm.inference.scales import step_cholesky, step_sd
from stanmm.inference.weights import Weights, in_either_order
from stanmm.model.design import Design
from stanmm.priors.pilot_estimates import Pilot
from stanmm.terms.columns import in_span

NEGLIGIBLE = -200  # a floor on log probabilities, since exp() is very slow where it underflows
ROUNDING = 1e-13  # a share of the information that is smaller than this is rounding error


def _centre_columns(design: Design) -> Array:
    """[row, arm * effect]: what each arm's mean of the atoms multiplies."""
    assert design.effects is not None and design.clusters is not None
    Z, trial = design.effects.columns.values * design.clusters.in_fixed, design.trial
    return (_in_arm(design)[trial.subject, :, None] * Z[:, None]).reshape(len(Z), -1)


def _in_arm(design: Design) -> Array:
    tilted = design.clusters and design.clusters.tilt
    arm = design.trial.arm if tilted else np.zeros_like(design.trial.arm)
    return np.eye(len(design.trial.arms) if tilted else 1)[arm]


def _arm_columns(design: Design, X: Array) -> Array:
    """An orthonormal basis of the fixed effects that the sweeps draw along with the atoms.

    They are the subject effects' columns, in all arms and in each, within X. A user's prior can be
    tight, and would then reject most runs, so it leaves only those that the atoms' means move.
    """
    assert design.effects is not None
    Z, trial = design.effects.columns.values, design.trial
    arm = trial.arm[trial.subject, None]
    columns = np.hstack([Z, *(Z * (arm == a) for a in range(len(trial.arms)))])
    if design.model.options.coefficients:
        columns = _centre_columns(design)
    columns = columns[:, columns.any(axis=0)]
    columns = columns[:, in_span(columns, X)]
    return linalg.orth(columns / np.linalg.norm(columns, axis=0), 1e-8) if columns.size else columns


def gibbs_parameters(design: Design) -> set[str]:
    """The tuned program's parameters that NUTS leaves to this sampler."""
    own = {"stick", "concentration", "atom_raw", "subject_sd", "subject_corr"}
    own |= {"tilt_raw", "tilt_sd"}
    return own | {f"{b.stem}_{name}" for b in design.by_cluster for name in ("z", "sd", "rho_raw")}


def _pays_by_cluster(design: Design) -> bool:
    """NUTS is slow where many attendees pin each element's effects down. The sweeps draw the arms'
    coefficients under a flat prior, so a tight one of the user's would seldom accept them.
    """
    assert design.effects is not None
    elements = sum(len(bound.graph) for bound in design.by_cluster)
    enough = max(constants.FEWEST_ATTENDEES, constants.ATTENDEES_PER_ELEMENT * elements)
    width = (1 + elements) * len(design.effects.scale.columns)
    return (
        len(design.by_cluster[0].attendees) >= enough
        and len(design.trial.y) * width**2 < constants.MOST_SWEEP_OPERATIONS
        and not design.model.options.coefficients
    )


def gibbs_applies(design: Design) -> bool:
    """Whether the atoms are conjugate, and the fixed effects can take up their means."""
    part = design.likelihood.integrated
    if design.clusters is None or part is None or design.likelihood.explicit or design.censored:
        return False
    fixed = design.fixed_of(part)
    if fixed.smooths or design.paths or design.residuals or design.carried:
        return False
    if any(bound.distribution.sd_index() is None for bound in design.by_cluster):
        return False
    if design.by_cluster and not _pays_by_cluster(design):
        return False
    if design.clusters.atoms <= len(design.clusters.in_fixed):
        return False
    columns = _centre_columns(design)
    return bool(in_span(columns[:, columns.any(axis=0)], fixed.X).all())


class BlockedGibbs:
    """All chains move at once, so every array has the chains first.

    `atoms` is [chain, atom, column], and `L` is the Cholesky factor of their prior covariance.
    A subject enters only through sufficient statistics: Z'r, Z'Z and their arm, for the columns Z
    of the subject effects and the residuals r.
    """

    def __init__(self, design: Design, pilot: Pilot) -> None:
        part, trial = design.likelihood.integrated, design.trial
        assert design.effects is not None and design.clusters is not None and part is not None
        self.design, self.pilot, self.clusters = design, pilot, design.clusters
        self.part, self.fixed = part, design.fixed_of(part)
        self.Z, self.centre_columns = design.effects.columns.values, _centre_columns(design)
        self.centres_to_beta = self._to_beta(self.centre_columns)
        # Stan samples whitened coefficients, so a change of beta must be put in those terms.
        self.beta_to_whitened = np.linalg.inv(self.fixed.whitening(pilot)).T
        self.predictors = design.predictors(trial.frame)
        products = (self.Z[:, :, None] * self.Z[:, None]).reshape(len(self.Z), -1)
        # [statistic, subject]: Z'Z and the indicators of the arm, which no draw changes.
        self.fixed_statistics = np.hstack([trial.by_subject(products, axis=0), _in_arm(design)]).T
        self.arm_columns = _arm_columns(design, self.fixed.X)
        self.arms_to_beta = self._to_beta(self.arm_columns)
        crossed = (self.Z[:, :, None] * self.arm_columns[:, None]).reshape(len(self.Z), -1)
        self.crossed = trial.by_subject(crossed, axis=0)  # each subject's Z'A, for those columns A
        self.cumulate = np.tri(self.clusters.atoms)

    def _to_beta(self, columns: Array) -> Array:
        """[column, coefficient]: the fixed effects that reproduce each of these columns."""
        norms = np.linalg.norm(self.fixed.X, axis=0)
        return np.linalg.lstsq(self.fixed.X / norms, columns)[0].T / norms

    def sweeps_per_draw(self) -> int:
        share = min(self.design.model.sampler.chains / constants.CHAINS_TO_SHARE_A_SWEEP, 1)
        root = (share * len(self.design.trial.subjects)) ** 0.5
        return min(int(constants.SWEEPS_PER_ROOT_SUBJECT * root), constants.MOST_SWEEPS)

    def move(self, last: Draws, sweeps: int, rng: np.random.Generator) -> Draws:
        """New values of the tuned program's parameters, from each chain's `last` draw."""
        clusters, part, fixed, chains = self.clusters, self.part, self.fixed, len(last["atom"])
        self.rng, self.atoms, self.sigma = rng, last["atom"], part.residual_sd(last)
        self.weights = Weights(
            clusters,
            last["concentration"][:, None],
            last["log_weight"],
            last.get("tilt_z", np.zeros((chains, 0, clusters.atoms))),
            last.get("tilt_sd", np.zeros(chains))[:, None],
        )
        self.residual = part.y - self.predictors(last)[part.name]
        self._set_base(last["subject_L"])
        self.arm_shift = np.zeros((chains, self.arm_columns.shape[1]))
        self._summarise_subjects(self._centres())
        in_either_order(self._steps(sweeps), rng)
        weights, shift = self.weights, self._change_of_beta()
        moved = self._raw()
        moved |= {
            part.sigma.sd: self.sigma,
            fixed.raw: last[fixed.raw] + shift @ self.beta_to_whitened,
        }
        moved["subject_sd"] = np.linalg.norm(self.L, axis=2)
        if clusters.scale.correlated:
            moved["subject_corr"] = np.tril(self.L) / moved["subject_sd"][..., None]
        if clusters.tilt:
            moved |= clusters.raw_tilts(weights.tilt_z, weights.tilt_sd[:, 0], weights.log_weight)
        prior, beta = fixed.prior.log_density, last[fixed.stem]
        accept = prior(beta + shift) - prior(beta) > -rng.exponential(size=chains)
        return {name: np.where(accept, values.T, last[name].T).T for name, values in moved.items()}

    def _steps(self, sweeps: int) -> list[Callable[[], None]]:
        with_arms = functools.partial(self._sweep, with_arms=self.arm_columns.size > 0)
        return [self._sweep if n % constants.ARMS_EVERY else with_arms for n in range(sweeps)]

    def _change_of_beta(self) -> Array:
        of_centres = (self._centres() - self.held_centres) @ self.centres_to_beta
        return of_centres + self.arm_shift @ self.arms_to_beta

    def _raw(self) -> Draws:
        """The weights and the atoms, as Stan's parameters."""
        concentration, log_weight = self.weights.concentration[:, 0], self.weights.log_weight
        return self.clusters.raw(self.pilot, concentration, log_weight, self.atoms, self.L)

    def _centres(self) -> Array:
        """[chain, arm * effect]: each arm's weighted mean of the atoms."""
        shares = np.exp(self.weights.by_arm())
        return (shares @ self.atoms / shares.sum(axis=2, keepdims=True)).reshape(len(shares), -1)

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
        order = self.weights.redraw(counts, self.rng)
        self.atoms = self.atoms[np.arange(chains)[:, None], order]

    def _log_joint(self) -> Array:
        """[chain, atom, subject]: the log probability of each label, up to a constant.

        That of atom a is (a'Z'r - a'Z'Z a / 2) / sigma^2 plus its log weight in the subject's arm.
        It is linear in the subject's statistics, so one product gives them all.
        """
        atoms, scaled = self.atoms, self.atoms / self.sigma[:, None, None] ** 2
        squares = (atoms[..., None] * scaled[:, :, None]).reshape(*atoms.shape[:2], -1)
        by_atom = [scaled, -squares / 2, self.weights.by_arm().swapaxes(1, 2)]
        return np.concatenate(by_atom, axis=2) @ self.statistics

    def _draw_labels(self) -> Array:
        """[chain, atom, subject]: 1 where a subject is drawn into a cluster.

        The label is the first atom whose cumulative probability passes a uniform draw.
        """
        terms = self._log_joint()
        terms -= terms.max(axis=1, keepdims=True)
        total = self.cumulate @ np.exp(np.maximum(terms, NEGLIGIBLE, out=terms), out=terms)
        passed = total >= total[:, -1:] * self.rng.random(total[:, -1:].shape)
        terms[:, 0] = passed[:, 0]
        terms[:, 1:] = passed[:, 1:] > passed[:, :-1]
        return terms

    def _draw_atoms(self) -> None:
        """Draw the atoms from their normal conditionals. One with several members lands across
        its mean from where it was, which is over-relaxation (Adler 1981).
        """
        variance = self.sigma[:, None, None, None] ** 2
        precision = self.information / variance + self.prior_precision
        noise = np.linalg.cholesky(precision) @ self.rng.standard_normal((*self.atoms.shape, 1))
        over = constants.OVER_RELAXATION * (self.count > 1)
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

    def _step_base(self) -> None:
        """Update the base covariance, given the occupied atoms and enough others for full rank.

        Those others are chosen at random, so that this step does not depend on the order of the
        atoms, which the weights' step changes. Every remaining atom a is non-centred: L^-1 a stays
        as it is, so a becomes L_new L^-1 a.
        """
        chains, atoms, q = self.atoms.shape
        spare = self.rng.random((chains, atoms, 1)).argsort(axis=1) < q
        given = (self.count > 0) | spare
        squares = (self.atoms * given).swapaxes(1, 2) @ self.atoms
        L = step_cholesky(self.clusters.scale, self.L, squares, given.sum(axis=1), self.rng)
        standardised = self.atoms @ self.prior_precision[:, 0] @ self.L  # rows of L^-1 a
        self.atoms = np.where(given, self.atoms, standardised @ L.swapaxes(1, 2))
        self._set_base(L)

    def _set_base(self, L: Array) -> None:
        self.L, self.prior_precision = L, np.linalg.inv(L @ L.swapaxes(1, 2))[:, None]
