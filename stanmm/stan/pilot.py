"""A quick normal approximation, used only to choose starts and the sampler's coordinates."""

import numpy as np
from scipy import sparse

from stanmm.common.arrays import Array
from stanmm.model.design import Design
from stanmm.priors.scale import Scale
from stanmm.terms.fixed import Fixed

ROUNDS = 25
REACH = 3.5  # how far a predictor may go beyond what single rows suggest
UNGUARDED_BELOW = 100


def calibrate(design: Design) -> None:
    """Give each component of the design its guesses."""
    extreme = np.zeros(len(design.trial.subjects))
    for fixed in design.fixed:
        extreme += _Pilot(design, fixed).run()
    if design.clusters:
        design.clusters.guarded = bool(extreme.max() > UNGUARDED_BELOW)
    for bound in design.by_cluster:
        bound.orient()


def _solve(matrix: Array, right: Array) -> Array:
    unit = np.diag(matrix) ** -0.5
    return (unit * np.linalg.solve(matrix * np.outer(unit, unit), (unit * right.T).T).T).T


class _Pilot:
    """EM for a linear mixed model of one part. A part that is not normal enters as its working
    response.
    """

    def __init__(self, design: Design, fixed: Fixed) -> None:
        self.design, self.fixed, self.part, self.trial = design, fixed, fixed.part, design.trial
        part, effects, paths = self.part, design.effects, design.paths
        self.X = np.hstack([fixed.X, *(smooth.values for smooth in fixed.smooths)])
        self.span = effects.columns.span(part) if effects else slice(0, 0)
        self.Z = effects.columns.values[:, self.span] if effects else self.X[:, :0]
        self.G = np.diag((effects.scale.typical[self.span] / 2) ** 2) if effects else np.eye(0)
        self.y, self.reach = part.y, np.zeros(len(part.y))
        self.noise, self.walk = (part.scale / 2) ** 2, 0.0
        if paths and paths.enters(part) and part.integrable:
            self.X, self.Z, self.y = (paths.rotation @ m for m in (self.X, self.Z, self.y))
            self.reach, self.walk = paths.reach**2, paths.scale.guess[0] ** 2
        self.prior, self.prior_score = self._prior()

    def _prior(self) -> tuple[Array, Array]:
        fixed, count = self.fixed, len(self.fixed.names)
        precision, score = np.zeros((fixed.width,) * 2), np.zeros(fixed.width)
        precision[:count, :count], score[:count] = fixed.prior.quadratic()
        if carried := self.design.carried:
            index = [j for j, name in enumerate(fixed.names) if name in carried.belief.names]
            belief = carried.belief.over([fixed.names[j] for j in index])
            inverse = np.linalg.inv(belief.covariance)
            precision[np.ix_(index, index)] += inverse
            score[index] += inverse @ belief.mean
        return precision, score

    def _working_response(self) -> Array:
        """Fit the regression without subject effects, and return its weights."""
        part, X = self.part, self.X
        precision = self.prior + np.diag(self.fixed.penalties())
        own = {
            scale.sd: scale.sized(scale.guess)[None]
            for scale in part.inner()
            if isinstance(scale, Scale)
        }
        eta = part.rough_predictor()
        low, high = eta.min() - REACH, eta.max() + REACH
        for _ in range(8):
            slope, weight = (values[0] for values in part.slopes(eta[None], own))
            weight = np.maximum(weight, 0.01)
            self.y = eta + slope / weight
            eta = X @ _solve(
                X.T * weight @ X + precision, X.T @ (weight * self.y) + self.prior_score
            )
            eta = np.clip(eta, low, high)
        self.size = np.abs(part.log_kernel(eta[None], own)[0]) + 1
        return weight

    def run(self) -> Array:
        """Fit, store the guesses, and return how large each subject's log likelihood can be."""
        part, trial, fixed = self.part, self.trial, self.fixed
        weight = None if part.integrable else self._working_response()
        X, Z, y = self.X, self.Z, self.y
        for _ in range(ROUNDS if part.integrable else 3):
            w = part.measured / (self.noise + self.walk * self.reach) if weight is None else weight
            wZ = Z * w[:, None]
            own = trial.by_subject(wZ[:, :, None] * Z[:, None], axis=0)
            covariance = np.linalg.inv(own + np.linalg.inv(self.G))
            both = np.column_stack([X, y])
            cross = trial.by_subject(wZ[:, :, None] * both[:, None], axis=0)
            shrunk = (covariance @ cross).reshape(len(cross) * Z.shape[1], both.shape[1])
            gram = both.T * w @ both - cross.reshape(shrunk.shape).T @ shrunk
            fixed.information = (gram[:-1, :-1] + gram[:-1, :-1].T) / 2 + self.prior
            fixed.score = gram[:-1, -1] + self.prior_score
            precision = fixed.information + np.diag(fixed.penalties())
            coefficients = _solve(precision, fixed.score)
            residual = y - X @ coefficients
            b = (covariance @ trial.by_subject(wZ * residual[:, None], axis=0)[:, :, None])[:, :, 0]
            self._update_smooths(
                coefficients**2 + np.diag(_solve(precision, np.eye(len(precision))))
            )
            if part.integrable:
                self._update_variances(w, residual, b, covariance)
        self._store(own, b, residual)
        on_subjects = (covariance @ cross)[trial.subject, :, :-1]
        self._store_pulls(w[:, None] * (X - np.einsum("nq,nqp->np", Z, on_subjects)))
        self._orient_elements(w, covariance, precision)
        size = w * residual**2 / 2 if part.integrable else self.size
        return trial.by_subject(size)

    def _store_pulls(self, weighted: Array) -> None:
        """What each element's effect takes off the score, from the weighted columns."""
        if self.reach.any() and self.design.paths:
            weighted = self.design.paths.rotation.T @ weighted
        for bound in self.fixed.pulling:
            columns = (bound.columns.values * bound.columns.mask(self.part)).T
            pulls = [bound.on_rows.T @ (weighted * column[:, None]) for column in columns]
            self.fixed.pulls[bound.stem] = np.vstack(pulls).T

    def _orient_elements(self, w: Array, covariance: Array, precision: Array) -> None:
        """What the data say of each term, beyond subjects and fixed effects."""
        count, q = covariance.shape[:2]
        on_subjects = (
            sparse.bsr_array(
                (self.Z[:, None], self.trial.subject, np.arange(len(w) + 1)), (len(w), count * q)
            )
            if q
            else None
        )
        for bound in self.fixed.pulling:
            if not bound.distribution.shrinking:
                continue
            on_rows = sparse.hstack(
                [bound.on_rows * column[:, None] for column in bound.columns.values.T], "csr"
            )
            if self.reach.any() and self.design.paths:
                on_rows = self.design.paths.rotation @ on_rows
            weighted, pull = sparse.csr_array(on_rows * w[:, None]), self.fixed.pulls[bound.stem]
            information = on_rows.T @ weighted
            if on_subjects is not None:
                cross, blocks = on_subjects.T @ weighted, np.arange(count + 1)
                information -= cross.T @ sparse.bsr_array((covariance, blocks[:-1], blocks)) @ cross
            absorbed = _solve(precision, pull)
            for normals in bound.distribution.shrinking.values():
                normals.orient(information, pull.T, absorbed)

    def _update_smooths(self, squares: Array) -> None:
        first = len(self.fixed.names)
        for smooth in self.fixed.smooths:
            column, guess = smooth.column(self.part), smooth.scale.guess
            guess[column] = np.sqrt(squares[first : first + smooth.size].mean())
            first += smooth.size

    def _update_variances(self, w: Array, residual: Array, b: Array, covariance: Array) -> None:
        Z, subject, measured = self.Z, self.trial.subject, self.part.measured
        left = residual - (Z * b[subject]).sum(axis=1)
        square = left**2 + np.einsum("nq,nqr,nr->n", Z, covariance[subject], Z)
        gain = (w**2 * square - w)[measured]
        floor = (1e-4 * self.part.scale) ** 2
        self.noise = max(self.noise + self.noise**2 * gain.mean(), floor)
        self.walk += self.walk**2 * (self.reach[measured] * gain).mean()
        G = (b[:, :, None] * b[:, None] + covariance).mean(axis=0)
        kept = 0.999 if self.design.effects and self.design.effects.scale.correlated else 0.0
        self.G = kept * G + (1 - kept) * np.diag(np.diag(G))

    def _store(self, own: Array, b: Array, residual: Array) -> None:
        design, span = self.design, self.span
        if self.part.integrable:
            self.part.scales[0].guess[:] = np.sqrt(self.noise)
        if self.walk and design.paths:
            design.paths.scale.guess[0] = np.sqrt(self.walk)
        if design.effects:
            design.effects.scale.guess[span] = np.sqrt(np.diag(self.G))
        if design.clusters:
            design.clusters.information[span, span] = own.mean(axis=0)
            design.clusters.estimates[:, span] = b
            sd = np.sqrt(np.diag(self.G))
            design.clusters.correlation[span, span] = 0.9 * self.G / np.outer(
                sd, sd
            ) + 0.1 * np.eye(len(sd))
            design.clusters.residual = residual
