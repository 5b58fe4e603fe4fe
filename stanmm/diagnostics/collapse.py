"""Stops a fit whose residual SD collapses to zero, and names the cause.

Where some outcomes are an exact linear function of what the model fits to them, the likelihood
grows without bound as their residual SD falls, and there is no posterior. NUTS then takes ever
smaller steps and never ends. The same holds where one visit's outcome is a function of the
subject's other outcomes, as a residual correlation goes to 1.

`refuse_collapse` finds such functions by least squares, before any sampling. A small SD is not
enough: the fit must be exact, with degrees of freedom to spare. `stop_if_collapsed` watches the
draws for what least squares cannot see, such as a cluster for each value of the outcome.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError, listing
from stanmm.families import Gaussian
from stanmm.model.design import Design
from stanmm.terms.columns import independent_columns
from stanmm.terms.elements import Elements
from stanmm.terms.residual import Residuals

EXACT = 1e-6  # of the outcome's SD: what is left of a copy that was stored in single precision
ROUNDED = 1e-3  # a fit this much closer than that of other visits or arms is exact but for rounding
SHARE_OF_GAP = 0.02  # a residual this much smaller than the steps of a score is as good as none
ZERO = 1e-10  # of a column's length: anything smaller is an error of floating point
# A few rounded outcomes can tie by chance, and then the other rows still hold the SD up.
LEAST_DF, LEAST_DF_PER_SUBJECT = 3, 0.1
MOST_OPERATIONS = 2e8  # of one regression; beyond this the effects of elements are left out


@dataclass(frozen=True)
class _Regression:
    """The SD of what least squares leaves of `y`. It is NaN with too few degrees of freedom."""

    y: Array
    sd: float

    def is_exact(self, others: float = 0.0) -> bool:
        """`others` is the largest SD that the same regression leaves at other visits or arms."""
        if np.isnan(self.sd):
            return False
        spread = self.y.std()
        rounding = ROUNDED * min(spread, others)
        return bool(self.sd <= max(EXACT * spread, rounding, ZERO * np.abs(self.y).max()))


def _largest_sd(fits: list[_Regression]) -> float:
    return max((fit.sd for fit in fits if not np.isnan(fit.sd)), default=0.0)


def _regress(y: Array, shared: Array, subject: Array, own: Array | None = None) -> _Regression:
    """Regress on `shared` columns, and on `own` columns whose coefficients differ by subject."""
    both = np.column_stack([y, shared / _lengths(shared)])
    df, (subjects, code) = len(y), np.unique(subject, return_inverse=True)
    basis = np.zeros((len(y), 0)) if own is None else own.astype(float)

    def summed(values: Array) -> Array:
        return pd.DataFrame(values).groupby(code).sum().to_numpy()[code]

    before = summed(basis**2) if basis.size else basis
    for j in range(basis.shape[1]):  # Gram-Schmidt, within every subject at once
        square = summed(basis[:, [j]] ** 2)
        new = square > ZERO**2 * before[:, [j]]
        unit = new * basis[:, [j]] / np.sqrt(np.where(new, square, 1))
        both, basis = (values - unit * summed(unit * values) for values in (both, basis))
        df -= len(np.unique(code[new[:, 0]]))
    left, values, _ = np.linalg.svd(both[:, 1:], full_matrices=False)
    span = left[:, values > ZERO]
    residual, df = both[:, 0] - span @ (span.T @ both[:, 0]), df - span.shape[1]
    enough = df >= max(LEAST_DF, LEAST_DF_PER_SUBJECT * len(subjects))
    return _Regression(y, float(np.sqrt(residual @ residual / df)) if enough else np.nan)


def _lengths(columns: Array) -> Array:
    lengths = np.linalg.norm(columns, axis=0)
    return np.where(lengths > 0, lengths, 1)


def _needed(y: Array, columns: Array) -> list[int]:
    """The columns that an exact fit uses, apart from constant ones. Earlier ones are preferred."""
    centred = (columns - columns.mean(axis=0)) * (np.ptp(columns, axis=0) > 0)
    kept = independent_columns(centred)
    shares = np.linalg.lstsq((centred / _lengths(centred))[:, kept], y - y.mean())[0]
    least = ROUNDED * np.linalg.norm(y - y.mean())
    return [j for j, share in zip(kept, shares, strict=True) if abs(share) > least]


class _Search:
    """Looks for exact fits among the rows of the normal part."""

    def __init__(self, design: Design, part: Gaussian) -> None:
        self.design, self.part, self.trial = design, part, design.trial
        fixed, effects = design.fixed_of(part), design.effects
        self.X = np.hstack([fixed.X, *(smooth.values for smooth in fixed.smooths)])
        self.names = fixed.names + [f"the {s.stem}" for s in fixed.smooths for _ in range(s.size)]
        self.Z = effects.columns.values[:, effects.columns.span(part)] if effects else self.X[:, :0]
        self.outcome = f"the {part.name}" if part.name else self.trial.modelled

    def by_sd(self) -> Iterator[str]:
        """A problem for each residual SD whose rows are fitted exactly."""
        residuals, measured = self.design.residuals, self.part.measured
        group = residuals.row_group if residuals else np.zeros(len(measured))
        groups = [measured & (group == g) for g in range(len(self.part.sigma.columns))]
        fits = [_regress(self.part.y[r], self.X[r], self.trial.subject[r]) for r in groups]
        for number, (rows, fit) in enumerate(zip(groups, fits, strict=True)):
            if fit.is_exact(_largest_sd(fits)):
                cause = self._in_words(rows)
            elif not (cause := self._with_random_effects(rows)):
                continue
            place = _place(self.design, number)
            mend = _leave_out(self.design) if place or "first visit" in cause else ""
            yield (
                f"The residual SD{place} collapses to zero, because {self.outcome} {cause}. Such "
                "a model has no posterior, and its sampling would never end. "
                + (mend or "Check the outcome's column, and remove any covariate made from it.")
            )

    def _in_words(self, rows: Array) -> str:
        y = self.part.y[rows]
        if y.std() <= ZERO * np.abs(y).max():
            return "has the same value on all of those rows"
        names = dict.fromkeys(self.names[j] for j in _needed(y, self.X[rows]))
        return f"is determined exactly by the predictors ({listing(names)})"

    def _with_random_effects(self, rows: Array) -> str:
        """How the rows are fitted exactly if some random effects are taken as free, or nothing.

        The variances of the other random effects can go to zero along with the residual's.
        """
        paths, elements = self.design.paths, self._element_columns()
        # A Brownian path can pass through every outcome but the first, where it is zero.
        starts = [rows & (paths.elapsed == 0)] if paths and paths.enters(self.part) else []
        shared = [self.X, *([np.hstack([self.X, elements])] if elements.size else [])]
        choices = list(itertools.product([rows, *starts], shared, range(self.Z.shape[1] + 1)))[1:]

        def fit(used: Array, X: Array, count: int) -> _Regression:
            y, subject = self.part.y[used], self.trial.subject[used]
            return _regress(y, X[used], subject, self.Z[used, :count])

        if not choices or not np.isnan((widest := fit(*choices[-1])).sd) and not widest.is_exact():
            return ""  # what all the effects cannot fit, fewer cannot
        for used, X, count in choices:
            if not fit(used, X, count).is_exact():
                continue
            if used is not rows and X is self.X and not count:
                first = self._in_words(used).replace("all of those rows", "every row")
                return f"at the first visit, where a Brownian path is zero, {first}"
            sources = ["the predictors", *["the effects of elements"] * (X is not self.X)]
            sources += ["the subject's other outcomes"] * bool(count)
            return f"is determined exactly by {' and '.join(sources)}"
        return ""

    def _element_columns(self) -> Array:
        terms = [term for term in self.design.terms_of(Elements) if term.enters(self.part)]
        pairs = [(t, z) for t in terms for z in t.columns.values[:, t.columns.span(self.part)].T]
        if len(self.X) * sum(len(term.graph) for term, _ in pairs) ** 2 > MOST_OPERATIONS:
            pairs = []
        return np.hstack([self.X[:, :0], *(t.on_rows.toarray() * z[:, None] for t, z in pairs)])

    def by_correlation(self, residuals: Residuals, stratum: int) -> Iterator[str]:
        """A problem for each visit whose outcome is a function of the subject's earlier ones.

        It looks at the subjects of one stratum, who share a correlation matrix.
        """
        visits = residuals.visits
        row = np.full((len(self.trial.subjects), len(visits)), -1)
        row[self.trial.subject, residuals.visit] = np.arange(len(self.X))
        row = row[residuals.patterns.stratum == stratum]
        arm = f" in arm {self.trial.arms[stratum]!r}" * residuals.correlation_by_arm

        def regression(visit: int, given: list[int]) -> tuple[Array, Array]:
            """For those with all these visits: the outcome, and the given ones, then covariates."""
            own = row[:, [*given, visit]]
            own = own[(own >= 0).all(axis=1)]
            X = self.X[own].reshape(len(own), own.shape[1] * self.X.shape[1])
            X = np.unique(X[:, (X[:1] != X).any(axis=0)], axis=1) if len(X) else X
            y = self.part.y[own]
            return y[:, -1], np.column_stack([y[:, :-1], X, np.ones(len(y))])

        def fit(visit: int, given: list[int]) -> _Regression:
            y, columns = regression(visit, given)
            return _regress(y, columns, np.arange(len(y)))

        later = range(1, len(visits))
        on_previous = {visit: fit(visit, [visit - 1]) for visit in later}
        others = _largest_sd(list(on_previous.values()))
        found = {visit: [visit - 1] for visit in later if on_previous[visit].is_exact(others)}
        if residuals.kind == "unstructured" or (residuals.by_visit and self.Z.size):
            for visit in later:
                if visit not in found and fit(visit, list(range(visit))).is_exact(others):
                    given = [
                        j for j in _needed(*regression(visit, list(range(visit)))) if j < visit
                    ]
                    # It must hold for everyone with those visits, not only for the completers.
                    if given and fit(visit, given).is_exact(others):
                        found[visit] = given
        elif not residuals.correlated or len(found) < len(later):
            return  # one AR(1) correlation serves all visits, so any noisy visit holds it below 1
        for visit, given in found.items():
            yield (
                f"The residuals at visit {visits[visit]}{arm} have no variance of their own, "
                f"because {self.outcome} there is determined exactly by the subject's outcome at "
                f"visit {listing(visits[j] for j in given)}, as when a value is carried forward or "
                "is a total of others. Such a model has no posterior, and its sampling would never "
                f"end. {_leave_out(self.design)}"
            )


def _place(design: Design, group: int) -> str:
    """The arm and the visit that have this residual SD, where it is not the only one."""
    if not (residuals := design.residuals):
        return ""
    arm, visit = np.argwhere(residuals.group == group)[0]
    in_arm = f" in arm {design.trial.arms[arm]!r}" * residuals.by_arm
    return in_arm + f" at visit {residuals.visits[visit]}" * residuals.by_visit


def _leave_out(design: Design) -> str:
    by_arm = design.residuals and design.residuals.by_arm
    return (
        "Leave those rows out, by listing the others under keep in [data], or remove any "
        "covariate that repeats the outcome."
        + " If the values are real, let the arms share their SDs in [residual]."
        * bool(by_arm)
    )


def refuse_collapse(design: Design) -> None:
    """Refuse a model whose residual covariance would become singular."""
    part = design.likelihood.integrated
    if part is None:
        return
    search = _Search(design, part)
    # A gamma prior on the precision falls to zero faster than the likelihood rises.
    problems = [] if part.sigma.kind == "gamma" else list(search.by_sd())
    if design.residuals and not problems:
        for stratum in range(design.residuals.strata):
            problems += search.by_correlation(design.residuals, stratum)
    if problems:
        raise InputError(*problems)


def stop_if_collapsed(design: Design, draws: Draws) -> None:
    """Stop where a chain's residual SD was at zero for a whole run. Draws are [chain, draw]."""
    part = design.likelihood.integrated
    if part is None or part.sigma.sd not in draws:
        return
    sd = part.residual_sd(draws)
    largest = sd.reshape(*sd.shape[:2], -1).max(axis=1).min(axis=0)
    floor, cause = EXACT * ROUNDED * part.scale, "is determined exactly by the model's terms"
    values = np.unique(part.y[part.measured])
    if design.clusters and not design.paths and len(values) <= design.clusters.atoms:
        floor = max(floor, SHARE_OF_GAP * np.diff(values).min())
        cause = f"has only {len(values)} distinct values, and the clusters fit them exactly"
    if (collapsed := largest < floor).any():
        raise InputError(
            f"The residual SD{_place(design, int(collapsed.argmax()))} collapsed to zero, so "
            f"sampling was stopped: {design.trial.modelled} {cause}. Check the outcome's column. "
            'For a score with few values, use family = "ordinal" or "bernoulli".'
        )
