"""What each reference-based strategy says of one subject's outcomes after they left.

The strategies are those of Carpenter, Roger and Kenward (2013), "Analysis of longitudinal trials
with protocol deviation", Journal of Biopharmaceutical Statistics 23, 1352-1371.

The subject's outcomes are normal, with the mean m and the covariance A in their own arm, and would
have r and R in the reference arm. They were seen at the visits S, the last of which is L. A
strategy gives them a mean u and a covariance W, so that

    E[y_t | y_S] = u_t + W_tS inverse(W_SS) (y_S - u_S)        for t after L.

Missing at random (MAR) is the strategy u = m and W = A.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.model.design import Design
from stanmm.trial.every_visit import every_visit, require_covariates

SUBJECTS_AT_ONCE = 100  # bounds the memory, which is draws times subjects times visits


@dataclass(frozen=True)
class Leaver:
    """`own` is m and `reference` is r, both [draw, visit]. `y` is NaN at the visits missed.

    `covariances` returns A and R, [draw, visit, visit]. Where they are `alike`, only one strategy
    needs them. `beyond` is what the true values of censored outcomes add, [draw, visit seen].
    """

    own: Array
    reference: Array
    y: Array
    covariances: Callable[[], tuple[Array, Array]]
    alike: bool
    beyond: Array | float = 0.0

    @property
    def seen(self) -> Array:
        return np.flatnonzero(~np.isnan(self.y))

    @property
    def after(self) -> Array:
        return np.arange(len(self.y)) > self.seen.max(initial=-1)

    def joined(self) -> Array:
        """A up to L. Given those visits, the later ones vary as they do under R."""
        own, reference = self.covariances()
        before = np.flatnonzero(~self.after)
        if self.alike or not len(before):
            return reference
        slopes = _slopes(reference, before)
        return reference + slopes.mT @ (own - reference)[:, before][..., before] @ slopes


Normal = tuple[Array, Callable[[], Array]]
"""u, and a function that gives W."""


def jump_to_reference(leaver: Leaver) -> Normal:
    """The mean becomes the reference arm's at once: u_t = m_t up to L, and r_t after it."""
    return np.where(leaver.after, leaver.reference, leaver.own), leaver.joined


def copy_reference(leaver: Leaver) -> Normal:
    """The subject was as in the reference arm all along: u = r and W = R.

    So a gain before leaving counts as the subject's own, and partly lasts.
    """
    return leaver.reference, lambda: leaver.covariances()[1]


def copy_increments(leaver: Leaver) -> Normal:
    """The mean changes from L as the reference arm's does: u_t = m_L + r_t - r_L after L.

    The paper's name is "copy increments in reference".
    """
    gap = (leaver.own - leaver.reference)[:, leaver.seen[-1:]].sum(axis=1, keepdims=True)
    return np.where(leaver.after, leaver.reference + gap, leaver.own), leaver.joined


STRATEGIES = {f.__name__: f for f in (jump_to_reference, copy_reference, copy_increments)}


def _slopes(covariance: Array, given: Array) -> Array:
    """[draw, given visit, visit]: the regressions of every visit on some."""
    return np.linalg.solve(covariance[:, given][..., given], covariance[:, given])


def _conditional(leaver: Leaver, mean: Array, covariance: Array) -> tuple[Array, Array]:
    """The mean of every visit given S, and the covariance of those that were missed."""
    seen, missed = leaver.seen, np.flatnonzero(np.isnan(leaver.y))
    slopes = _slopes(covariance, seen)
    left = covariance - covariance[..., seen] @ slopes
    return mean + (((leaver.y - mean)[:, seen] + leaver.beyond)[:, None] @ slopes)[:, 0], left[
        :, missed
    ][..., missed]


def departure(leaver: Leaver, strategy: str, imputed: Array | None = None) -> Array:
    """[draw, visit]: the expected outcomes under a strategy less those under MAR, and 0 up to L.

    With outcomes that were `imputed` under MAR, it is what turns them into draws under the
    strategy: their noise is whitened by its covariance under MAR, and given that of the strategy.
    """
    mean, covariance = STRATEGIES[strategy](leaver)
    if leaver.alike:  # the outcomes and the noise cancel
        moved = mean - leaver.own
        if (earlier := moved[:, None, leaver.seen]).any():
            moved = moved - (earlier @ _slopes(covariance(), leaver.seen))[:, 0]
        return moved * leaver.after
    old, old_spread = _conditional(leaver, leaver.own, leaver.covariances()[0])
    new, new_spread = _conditional(leaver, mean, covariance())
    if imputed is not None:
        missed = np.isnan(leaver.y)
        noise = np.linalg.solve(np.linalg.cholesky(old_spread), (imputed - old)[:, missed, None])
        new[:, missed] += (np.linalg.cholesky(new_spread) @ noise)[..., 0]
    return (new - (old if imputed is None else imputed)) * leaver.after


def leavers(design: Design, draws: Draws, subjects: Array) -> Iterator[Leaver]:
    """One for each of the subjects. They keep their site in the reference arm."""
    trial, (part,), effects, residuals = (
        design.trial,
        design.parts,
        design.effects,
        design.residuals,
    )
    assert trial.schedule is not None
    count, beyond = len(trial.schedule.times), design.beyond_limits(draws)

    @functools.lru_cache(maxsize=len(trial.arms))
    def of_residuals(arm: int, times: tuple[float, ...]) -> Array:
        if residuals:
            return residuals.covariance_at(draws, arm, np.array(times))
        assert design.likelihood.integrated is not None
        return design.likelihood.integrated.residual_sd(draws)[:, None, None] ** 2 * np.eye(count)

    def one_leaver(rows: pd.DataFrame, means: list[Array], columns: list[Array]) -> Leaver:
        times = tuple(rows["_time"])
        noise = [of_residuals(arm, times) for arm in (rows["_arm"].iloc[0], 0)]

        @functools.cache
        def covariances() -> tuple[Array, Array]:
            if effects is None:
                return noise[0], noise[1]
            own, reference = (Z @ effects.scale.cholesky(draws) for Z in columns)
            return noise[0] + own @ own.mT, noise[1] + reference @ reference.mT

        own_rows = trial.subject == rows["_subject"].iloc[0]
        own_beyond = beyond[:, own_rows] if isinstance(beyond, np.ndarray) else beyond
        alike = np.array_equal(noise[0], noise[1]) and np.array_equal(columns[0], columns[1])
        return Leaver(means[0], means[1], rows["_y"].to_numpy(), covariances, alike, own_beyond)

    for first in range(0, len(subjects), SUBJECTS_AT_ONCE):
        rows = every_visit(trial, subjects[first : first + SUBJECTS_AT_ONCE])
        require_covariates(trial, rows, "A reference-based strategy for dropout")
        both = rows, trial.at(rows, arm=0)
        means = [design.predictors(own)(draws)[part.name] for own in both]
        columns = [effects.columns.on(own) if effects else np.zeros(len(own)) for own in both]
        for start in range(0, len(rows), count):
            span = slice(start, start + count)
            yield one_leaver(
                rows.iloc[span], [m[:, span] for m in means], [Z[span] for Z in columns]
            )
