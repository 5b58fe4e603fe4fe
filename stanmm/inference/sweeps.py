"""What all blocked Gibbs samplers of the clusters share (Ishwaran and James 2001).

Gradients open and close a cluster slowly, and one sweep costs less than one gradient. A sweep draws
the labels given the atoms and weights; then the atoms and the base distribution given the labels;
and last the weights and the concentration.

Stan's program centres the atoms, so that the fixed effects are population means. Here the atoms
are left uncentred and the rest of the predictor stays put. The fixed effects then take up the
change in the atoms' mean. Their prior is the one factor that the sweeps ignore, so a Metropolis
step on it accepts or rejects a whole run of sweeps. That is valid because the run is reversible
(Liu 2001, on surrogate transitions).
"""

import itertools
from collections.abc import Callable

import numpy as np

from stanmm.common.arrays import Array, Draws, total
from stanmm.inference.scales import step_cholesky
from stanmm.inference.weights import Weights, in_either_order
from stanmm.model.design import Design
from stanmm.priors.pilot_estimates import Pilot
from stanmm.terms.columns import in_span
from stanmm.terms.fixed import Fixed

NEGLIGIBLE = -60  # a floor on log probabilities, since exp() is very slow where it underflows
LEAST_POINT = 1e-20  # a point that rounds to zero must still pass the labels at that floor


def in_arm(design: Design) -> Array:
    """[subject, arm]. Where the arms share their weights, all subjects count as one arm."""
    tilted = design.clusters and design.clusters.tilt
    arm = design.trial.arm if tilted else np.zeros_like(design.trial.arm)
    return np.eye(len(design.trial.arms) if tilted else 1)[arm]


def centre_columns(design: Design, fixed: Fixed) -> Array:
    """[row, arm * effect]: what each arm's mean of the atoms multiplies, in one part."""
    assert design.effects is not None and design.clusters is not None
    columns = design.effects.columns
    Z = columns.values * columns.mask(fixed.part) * design.clusters.in_fixed
    return (in_arm(design)[design.trial.subject, :, None] * Z[:, None]).reshape(len(Z), -1)


def to_beta(fixed: Fixed, columns: Array) -> Array:
    """[column, coefficient]: the fixed effects that reproduce each of these columns."""
    norms = np.linalg.norm(fixed.X, axis=0)
    return np.linalg.lstsq(fixed.X / norms, columns)[0].T / norms


def can_sweep(design: Design) -> bool:
    """Whether the fixed effects can take up the atoms' means, under their own prior alone."""
    if design.clusters is None or design.carried or design.historical:
        return False
    if design.clusters.atoms <= len(design.clusters.in_fixed):
        return False
    each = ((centre_columns(design, fixed), fixed.X) for fixed in design.fixed)
    return all(in_span(columns[:, columns.any(axis=0)], X).all() for columns, X in each)


def _arcs(terms: Array) -> Array:
    """[atom + 1, chain, subject]: zero, and then the running sums of the labels' probabilities.

    `terms` is [chain, atom, subject] and holds their logs, up to a constant. Once the largest is
    taken off, single precision is enough, and exp() is then several times as fast.
    """
    chains, atoms, subjects = terms.shape
    ends = np.empty((atoms + 1, chains, subjects), np.float32)
    ends[0], lengths = 0, ends[1:]
    np.subtract(terms.swapaxes(0, 1), terms.max(axis=1), out=lengths, casting="same_kind")
    np.exp(np.maximum(lengths, NEGLIGIBLE, out=lengths), out=lengths)
    for before, row in itertools.pairwise(lengths):  # several times as fast as cumsum
        row += before
    return ends


class Sweeps:
    """All chains move at once, so every array has the chains first.

    `atoms` is [chain, atom, column], and `L` is the Cholesky factor of their prior covariance.
    `labels` is [chain, subject], and `count` is [chain, atom, 1], the clusters' sizes under them.
    NUTS makes `draws_between` draws between two runs of sweeps. A subclass supplies the likelihood,
    in `_begin`, `_log_joint` and `_sweep`.
    """

    draws_between: int
    labels: Array
    count: Array

    def __init__(self, design: Design, pilot: Pilot) -> None:
        assert design.clusters is not None
        self.design, self.pilot, self.clusters = design, pilot, design.clusters
        self.centres_to_beta = {f: to_beta(f, centre_columns(design, f)) for f in design.fixed}
        smallest = np.min_scalar_type(self.clusters.atoms)  # which NumPy compares and adds fastest
        self.places = np.arange(self.clusters.atoms, dtype=smallest)[:, None]

    @staticmethod
    def held(design: Design) -> frozenset[str]:
        """The tuned program's parameters that NUTS leaves to the sweeps."""
        return frozenset()

    def sweeps_per_draw(self) -> int:
        raise NotImplementedError

    def move(self, last: Draws, sweeps: int, rng: np.random.Generator) -> Draws:
        """New values of the tuned program's parameters, from each chain's `last` draw."""
        clusters, chains = self.clusters, len(last["atom"])
        self.rng, self.atoms, self.has_labels = rng, last["atom"], False
        self.weights = Weights(
            clusters,
            last["concentration"][:, None],
            last["log_weight"],
            last.get("tilt_z", np.zeros((chains, 0, clusters.atoms))),
            last.get("tilt_sd", np.zeros(chains))[:, None],
        )
        self._set_base(last["subject_L"])
        self.held_centres = self._centres()
        self._begin(last)
        in_either_order(self._steps(sweeps), rng)
        moved, gains = self._raw(), []
        for fixed in self.design.fixed:
            shift, beta = self._change_of_beta(fixed), last[fixed.stem]
            moved[fixed.raw] = last[fixed.raw] + fixed.raw_change(self.pilot, last, shift)
            gains.append(fixed.prior.log_density(beta + shift) - fixed.prior.log_density(beta))
        accept = total(gains) > -rng.exponential(size=chains)
        return {name: np.where(accept, values.T, last[name].T).T for name, values in moved.items()}

    def _begin(self, last: Draws) -> None:
        """Work out what the sweeps hold fixed."""
        raise NotImplementedError

    def _log_joint(self) -> Array:
        """[chain, atom, subject]: the log probability of each label, up to a constant."""
        raise NotImplementedError

    def _sweep(self) -> None:
        raise NotImplementedError

    def _steps(self, sweeps: int) -> list[Callable[[], None]]:
        return [self._sweep] * sweeps

    def _change_of_beta(self, fixed: Fixed) -> Array:
        return (self._centres() - self.held_centres) @ self.centres_to_beta[fixed]

    def _raw(self) -> Draws:
        """What the sweeps have moved, other than the fixed effects, as Stan's parameters."""
        clusters, weights = self.clusters, self.weights
        concentration, log_weight = weights.concentration[:, 0], weights.log_weight
        raw = clusters.raw(self.pilot, concentration, log_weight, self.atoms, self.L)
        raw["subject_sd"] = np.linalg.norm(self.L, axis=2)
        if clusters.scale.correlated:
            raw["subject_corr"] = np.tril(self.L) / raw["subject_sd"][..., None]
        if clusters.tilt:
            raw |= clusters.raw_tilts(weights.tilt_z, weights.tilt_sd[:, 0], log_weight)
        return raw

    def _centres(self) -> Array:
        """[chain, arm * effect]: each arm's weighted mean of the atoms."""
        shares = np.exp(self.weights.by_arm())
        return (shares @ self.atoms / shares.sum(axis=2, keepdims=True)).reshape(len(shares), -1)

    def _draw_labels(self) -> Array:
        """[chain, atom, subject]: 1 where a subject is drawn into a cluster.

        A subject's probabilities of the labels are laid around a circle. The first sweep of a run
        picks a point on it at random. A later one picks a point within the present label's arc,
        and goes to the opposite point. That keeps the probabilities, but changes the label as often
        as they allow. It does for the labels what over-relaxation does for the atoms and weights:
        together, they keep a cluster that has begun to grow or shrink going in that direction.
        """
        terms = self._log_joint()
        ends = _arcs(terms)
        point, whole = self.rng.random(ends.shape[1:], np.float32), ends[-1]
        if self.has_labels:
            own = self.labels * whole.size + np.arange(whole.size).reshape(whole.shape)
            start, end = ends.take(own), ends.take(own + whole.size)
            point = start + point * (end - start) - whole / 2
            point += whole * (point < 0)
        else:
            point *= whole
        passed = ends[1:-1] < np.maximum(point, LEAST_POINT)
        labels = passed.view(np.uint8).sum(axis=0, dtype=self.places.dtype)
        self.labels, self.has_labels = labels.astype(np.intp), True
        return np.equal(labels[:, None], self.places, out=terms, casting="unsafe")

    def _draw_weights(self, counts: Array) -> tuple[Array, Array]:
        """From [chain, arm, atom] counts. Returns the index that put the atoms in a new order."""
        chain, order = np.arange(len(counts))[:, None], self.weights.redraw(counts, self.rng)
        self.atoms, self.labels = self.atoms[chain, order], order.argsort()[chain, self.labels]
        return chain, order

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
