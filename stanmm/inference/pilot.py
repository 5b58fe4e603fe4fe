"""The pilot fit: a quick normal approximation that chooses starts and the sampler's coordinates.

Each part is fitted as a linear mixed model by EM (Laird and Ware 1982), without the effects of
elements. A part that is not normal enters through the working response of its generalised
linear model. Where the subject effects or paths are centred, that response follows the subject
effects, as in penalised quasi-likelihood (Breslow and Clayton 1993). Under `[residual]` without
subject effects, the rows are whitened by an estimate of their covariance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array, Draws
from stanmm.families import Gaussian
from stanmm.inference.pilot_covariance import CovarianceFit, covariance_fit
from stanmm.model.design import Design
from stanmm.priors.graph import stack_blocks
from stanmm.priors.pilot_estimates import (
    Axes,
    CoefficientEstimates,
    PathEstimates,
    Pilot,
    SubjectEstimates,
    WorkingResponse,
)
from stanmm.priors.scale import Scale
from stanmm.terms.fixed import Fixed

COVARIANCE_STEPS = 4  # the coefficients and the covariance hardly depend on each other


def fit_pilot(design: Design) -> Pilot:
    scales = [one for one in design.components() if isinstance(one, Scale)]
    sds = {scale.sd: scale.rough_sd.copy() for scale in scales}
    covariance = None
    if design.residuals and not design.effects:
        covariance = covariance_fit(design.residuals)
    fits = {f.part.name: _MixedModel(design, f, sds, covariance).fit() for f in design.fixed}
    axes = {name: found for fit in fits.values() for name, found in fit.axes.items()}
    subjects = None
    if design.effects:
        by_part = [fits[part.name].subjects for part in design.effects.parts]
        subjects = SubjectEstimates(
            linalg.block_diag(*(one.information for one in by_part)),
            np.hstack([one.effects for one in by_part]),
            linalg.block_diag(*(one.correlation for one in by_part)),
            by_part[0].residual,
        )
        axes |= {f"{term.stem}_z": term.find_axes(sds, subjects) for term in design.by_cluster}
    coefficients = {fixed.stem: fits[fixed.part.name].coefficients for fixed in design.fixed}
    largest = np.sum([fit.log_likelihood_size for fit in fits.values()], axis=0).max()
    working = next((fit.working for fit in fits.values() if fit.working), None)
    residual = covariance.estimates() if covariance else None
    paths = next((fit.paths for fit in fits.values() if fit.paths), None)
    return Pilot(sds, coefficients, subjects, axes, float(largest), residual, working, paths)


def _solve(matrix: Array, right: Array) -> Array:
    """The matrix is scaled to a unit diagonal first, since the columns' units can be far apart."""
    unit = np.diag(matrix) ** -0.5
    return (unit * np.linalg.solve(matrix * np.outer(unit, unit), (unit * right.T).T).T).T


@dataclass(frozen=True)
class _PartFit:
    """`log_likelihood_size` has the rough size of each subject's log likelihood."""

    coefficients: CoefficientEstimates
    subjects: SubjectEstimates
    axes: dict[str, Axes]
    log_likelihood_size: Array
    working: WorkingResponse | None
    paths: PathEstimates | None


class _MixedModel:
    """y = X beta + Z b + path + noise for one part, where b has the covariance G.

    Under a Brownian path the rows are rotated so that the path is independent noise, whose
    variance on each row is `path_variance * path_loading`. Under `residual_fit`, the `rotation`
    whitens the noise. Otherwise a row's noise has the variance `noise_variance * noise_loading`,
    which is where any weights enter. The fit writes its estimates of the SDs into `sds`.
    """

    def __init__(
        self,
        design: Design,
        fixed: Fixed,
        sds: dict[str, Array],
        residual_fit: CovarianceFit | None,
    ) -> None:
        self.design, self.fixed, self.part, self.trial = design, fixed, fixed.part, design.trial
        part, effects, paths = self.part, design.effects, design.paths
        self.sds, self.residual_fit = sds, residual_fit
        self.rotation: sparse.sparray | None = None
        self.X = np.hstack([fixed.X, *(smooth.values for smooth in fixed.smooths)])
        self.unrotated = self.X
        self.span = effects.columns.span(part) if effects else slice(0, 0)
        self.Z = effects.columns.values[:, self.span] if effects else self.X[:, :0]
        self.G = np.diag((effects.scale.typical[self.span] / 2) ** 2) if effects else np.eye(0)
        self.y, self.path_loading = part.y, np.zeros(len(part.y))
        self.noise_variance, self.path_variance = (part.scale / 2) ** 2, 0.0
        self.noise_loading = np.ones(len(part.y))
        if design.residuals:
            self.noise_loading /= design.residuals.row_weight
            self.noise_variance *= design.residuals.usual_weight
        if paths and paths.enters(part) and part.integrable:
            self.rotation = paths.rotation
            self.X, self.Z, self.y = (paths.rotation @ m for m in (self.X, self.Z, self.y))
            self.path_loading = paths.rotated_sd**2
            self.path_variance = paths.scale.rough_sd[paths.column(part)] ** 2
        self.prior_precision, self.prior_score = self._prior()

    def _prior(self) -> tuple[Array, Array]:
        """The coefficients' prior taken as normal: its precision, and that times its mean."""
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

    def _own_scales(self) -> Draws:
        """The part's own parameters, such as a negative binomial's shape, as one draw."""
        return {scale.sd: scale.sized(self.sds[scale.sd])[None] for scale in self.part.scales}

    def _linearise(self, eta: Array) -> tuple[Array, Array]:
        """Make the working response at this predictor the outcome.

        Returns the rows' weights, and the sizes of their log likelihoods.
        """
        part, own = self.part, self._own_scales()
        rough, margin = part.rough_predictor(), constants.PILOT_PREDICTOR_MARGIN * part.unit
        eta = np.clip(eta, rough.min() - margin, rough.max() + margin)
        slope, weight = (values[0] for values in part.slopes(eta[None], own))
        weight = np.maximum(weight, constants.PILOT_LEAST_WEIGHT / part.unit**2)
        self.y = eta + slope / weight
        return weight, np.abs(part.log_kernel(eta[None], own)[0]) + 1

    def _fit_glm(self) -> tuple[Array, Array]:
        """Fit the regression without subject effects, and linearise it there."""
        X, eta = self.X, self.part.rough_predictor()
        precision = self.prior_precision + np.diag(self.fixed.penalties(self.sds))
        for _ in range(constants.PILOT_GLM_STEPS):
            weight, size = self._linearise(eta)
            eta = X @ _solve(
                X.T * weight @ X + precision, X.T @ (weight * self.y) + self.prior_score
            )
        return weight, size

    def fit(self) -> _PartFit:
        part, trial, normal = self.part, self.trial, self.part.integrable
        pinned = self.design.likelihood.centred
        with_paths = self.design.likelihood.centred_path and not normal
        centred = pinned or with_paths
        if not normal:
            w, size = self._linearise(part.rough_predictor()) if centred else self._fit_glm()
        steps = constants.PILOT_EM_STEPS if normal or centred else constants.PILOT_SMOOTHING_STEPS
        if self.residual_fit and not self.fixed.smooths:
            steps = COVARIANCE_STEPS
        for step in range(steps):
            X, Z, y = self.X, self.Z, self.y
            if normal:
                noise = self.noise_variance * self.noise_loading
                w = part.measured / (noise + self.path_variance * self.path_loading)
            # Generalised least squares, with each subject's effects integrated out.
            wZ = Z * w[:, None]
            of_subjects = trial.by_subject(wZ[:, :, None] * Z[:, None], axis=0)
            covariance = np.linalg.inv(of_subjects + np.linalg.inv(self.G))
            both = np.column_stack([X, y])
            cross = trial.by_subject(wZ[:, :, None] * both[:, None], axis=0)
            shrunk = (covariance @ cross).reshape(len(cross) * Z.shape[1], both.shape[1])
            gram = both.T * w @ both - cross.reshape(shrunk.shape).T @ shrunk
            information = (gram[:-1, :-1] + gram[:-1, :-1].T) / 2 + self.prior_precision
            score = gram[:-1, -1] + self.prior_score
            precision = information + np.diag(self.fixed.penalties(self.sds))
            coefficients = _solve(precision, score)
            residual = y - X @ coefficients
            b = (covariance @ trial.by_subject(wZ * residual[:, None], axis=0)[:, :, None])[:, :, 0]
            uncertainty = _solve(precision, np.eye(len(precision)))
            self._update_smoothing(coefficients**2 + np.diag(uncertainty))
            if self.residual_fit:
                if step < COVARIANCE_STEPS - 1:
                    self._update_covariance(self.residual_fit, coefficients, uncertainty)
            elif normal:
                self._update_variances(w, residual, b, covariance)
            elif centred and step < steps - 1:
                eta = X @ coefficients + (Z * b[trial.subject]).sum(axis=1)
                if pinned:
                    self._update_own_scales(eta, covariance)
                self._update_effects(b, covariance)
                w, size = self._linearise(eta)
        self._record_sds()
        on_subjects = (covariance @ cross)[trial.subject, :, :-1]
        crossed = self._cross_information(
            w[:, None] * (X - np.einsum("nq,nqp->np", Z, on_subjects))
        )
        return _PartFit(
            CoefficientEstimates(information, score, crossed),
            SubjectEstimates(of_subjects.mean(axis=0), b, self._correlation(), residual),
            self._element_axes(w, covariance, precision, crossed),
            trial.by_subject(w * residual**2 / 2 if normal else size),
            WorkingResponse(y, w) if pinned else None,
            self._paths(w, residual, covariance) if with_paths else None,
        )

    def _paths(self, w: Array, residual: Array, covariance: Array) -> PathEstimates:
        """What each subject's residuals say of their path, beyond their subject effects."""
        assert self.design.paths is not None
        axes, information, score = [], np.zeros(len(w)), np.zeros(len(w))
        for subject, rows, basis in self.design.paths.subject_blocks():
            wZ = w[rows, None] * self.Z[rows]
            weighted = basis.T @ (np.diag(w[rows]) - wZ @ covariance[subject] @ wZ.T)
            information[rows], vectors = np.linalg.eigh(weighted @ basis)
            score[rows] = vectors.T @ weighted @ residual[rows]
            axes.append(vectors)
        return PathEstimates(stack_blocks(axes), np.maximum(information, 0), score)

    def _update_smoothing(self, squares: Array) -> None:
        """The M step for the splines' SDs, from their coefficients' expected squares."""
        first = len(self.fixed.names)
        for smooth in self.fixed.smooths:
            sd = np.sqrt(squares[first : first + smooth.size].mean())
            self.sds[smooth.scale.sd][smooth.column(self.part)] = sd
            first += smooth.size

    def _update_variances(self, w: Array, residual: Array, b: Array, covariance: Array) -> None:
        """The M step for the variances of the noise, the path and the subject effects."""
        Z, subject, measured = self.Z, self.trial.subject, self.part.measured
        left = residual - (Z * b[subject]).sum(axis=1)
        square = left**2 + np.einsum("nq,nqr,nr->n", Z, covariance[subject], Z)
        excess = (w**2 * square - w)[measured]
        floor = (constants.PILOT_LEAST_SD * self.part.scale) ** 2 / self.noise_loading.mean()
        noise, path = self.noise_variance, self.path_variance
        self.noise_variance = max(
            noise + noise**2 * (self.noise_loading[measured] * excess).mean(), floor
        )
        self.path_variance = path + path**2 * (self.path_loading[measured] * excess).mean()
        self._update_effects(b, covariance)

    def _update_own_scales(self, eta: Array, covariance: Array) -> None:
        """The M step for each of them, among a few multiples of its last value. The expectation
        is over two points, an SD to either side of each row's predictor.
        """
        Z, factors = self.Z, np.exp([-0.7, -0.2, 0, 0.2, 0.7])
        sd = np.sqrt(np.einsum("nq,nqr,nr->n", Z, covariance[self.trial.subject], Z))
        for scale in self.part.scales:
            tried = self.sds[scale.sd] * factors
            own = self._own_scales() | {scale.sd: tried}
            kernels = self.part.log_kernel(eta + np.array([-sd, sd])[:, None], own)
            prior = 0 if scale.kind == "carried" else scale.log_density(tried)
            self.sds[scale.sd][:] = tried[np.argmax(kernels.mean(axis=0).sum(axis=1) + prior)]

    def _update_effects(self, b: Array, covariance: Array) -> None:
        G = (b[:, :, None] * b[:, None] + covariance).mean(axis=0)
        # A correlation of exactly 1 could not be inverted.
        kept = 0.999 if self.design.effects and self.design.effects.scale.correlated else 0.0
        self.G = kept * G + (1 - kept) * np.diag(np.diag(G))

    def _update_covariance(
        self, fit: CovarianceFit, coefficients: Array, uncertainty: Array
    ) -> None:
        """The M step for `[residual]`. As in REML, it allows for the coefficients' uncertainty."""
        X, y, unit = self.unrotated, self.part.y, np.sqrt(np.diag(uncertainty))
        values, vectors = np.linalg.eigh(uncertainty / np.outer(unit, unit))
        root = unit[:, None] * vectors * np.sqrt(np.maximum(values, 0))
        fit.update(np.vstack([y - X @ coefficients, root.T @ X.T]))
        self.rotation, self.noise_variance = fit.whitening(), 1.0
        self.noise_loading = np.ones(len(y))
        self.X, self.y = self.rotation @ X, self.rotation @ y

    def _record_sds(self) -> None:
        part, paths, effects = self.part, self.design.paths, self.design.effects
        if fit := self.residual_fit:
            name = fit.residuals.scale.sd
            self.sds[name][:] = fit.residuals.constrained(fit.free[None])[name][0]
        elif isinstance(part, Gaussian):
            self.sds[part.sigma.sd][:] = np.sqrt(self.noise_variance)
        if paths and self.path_variance:
            self.sds[paths.scale.sd][paths.column(part)] = np.sqrt(self.path_variance)
        if effects:
            self.sds[effects.scale.sd][self.span] = np.sqrt(np.diag(self.G))

    def _correlation(self) -> Array:
        """Of the subject effects, moved a little towards independence."""
        sd, added = np.sqrt(np.diag(self.G)), constants.PILOT_INDEPENDENCE
        return (1 - added) * self.G / np.outer(sd, sd) + added * np.eye(len(sd))

    def _cross_information(self, weighted: Array) -> dict[str, Array]:
        """Between the coefficients and each term's element effects, from the weighted columns."""
        if self.rotation is not None:
            weighted = self.rotation.T @ weighted
        found = {}
        for term in self.fixed.conditioned_on:
            columns = (term.columns.values * term.columns.mask(self.part)).T
            blocks = [term.on_rows.T @ (weighted * column[:, None]) for column in columns]
            found[term.stem] = np.vstack(blocks).T
        return found

    def _element_axes(
        self, w: Array, covariance: Array, precision: Array, crossed: dict[str, Array]
    ) -> dict[str, Axes]:
        """What the data say of each term's elements, beyond the subject and fixed effects."""
        count, q = covariance.shape[:2]
        on_subjects = (
            sparse.bsr_array(
                (self.Z[:, None], self.trial.subject, np.arange(len(w) + 1)), (len(w), count * q)
            )
            if q
            else None
        )
        found = {}
        for term in self.fixed.conditioned_on:
            if not term.distribution.shrinking:
                continue
            on_rows = sparse.hstack(
                [term.on_rows * column[:, None] for column in term.columns.values.T], "csr"
            )
            if self.rotation is not None:
                on_rows = self.rotation @ on_rows
            weighted = sparse.csr_array(on_rows * w[:, None])
            information = on_rows.T @ weighted
            if on_subjects is not None:
                cross, blocks = on_subjects.T @ weighted, np.arange(count + 1)
                information -= cross.T @ sparse.bsr_array((covariance, blocks[:-1], blocks)) @ cross
            with_fixed = crossed[term.stem]
            absorbed = _solve(precision, with_fixed)
            for normals in term.distribution.shrinking.values():
                found[normals.variable] = normals.find_axes(information, with_fixed.T, absorbed)
        return found
