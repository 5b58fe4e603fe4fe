"""Dropout that is not at random: how far each strategy moves an arm's mean, from the draws.

The reference-based strategies are those of Carpenter, Roger and Kenward (2013), "Analysis of
longitudinal trials with protocol deviation", Journal of Biopharmaceutical Statistics 23, 1352-1371.

Take a subject who left. Their mean at visit t is m_t in their own arm, and would be r_t in the
reference arm, so that the arms' gap is g_t = m_t - r_t. They were seen at the visits S, the last of
which is L. Their outcomes y are normal with covariance V. If a strategy gives them the mean u, then

    E[y_t | y_S] = u_t + V_tS inverse(V_SS) (y_S - u_S)        for t after L.

Missing at random (MAR) is the strategy u = m. Each function below returns the difference between
that expectation under its own strategy and under MAR. The outcomes y_S cancel from the difference,
so nothing needs to be imputed.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError, listing
from stanmm.estimand.definition import Estimand
from stanmm.model.design import Design
from stanmm.trial.kinds import Kind
from stanmm.trial.trial import Trial
from stanmm.trial.visits import with_labels

SUBJECTS_AT_ONCE = 100  # bounds the memory, which is draws times subjects times visits


@dataclass(frozen=True)
class Leaver:
    """One subject who left: `gap` is g, [draw, visit], and `seen` is S.

    `covariance` returns V, [draw, visit, visit]. It is a function because one strategy needs it.
    """

    gap: Array
    seen: Array
    covariance: Callable[[], Array]


def jump_to_reference(leaver: Leaver) -> Array:
    """The mean becomes the reference arm's at once (Carpenter, Roger and Kenward 2013).

    u_t = m_t up to L, and r_t after it. The residuals y_S - u_S are those of MAR, so the
    difference is -g_t.
    """
    return -leaver.gap


def copy_reference(leaver: Leaver) -> Array:
    """The mean was the reference arm's all along (Carpenter, Roger and Kenward 2013).

    u = r at every visit. The residuals y_S - u_S grow by g_S, so a gain before leaving counts as
    the subject's own and partly lasts. The difference is V_tS inverse(V_SS) g_S - g_t.
    """
    covariance = leaver.covariance()[:, leaver.seen]
    slopes = np.linalg.solve(covariance[..., leaver.seen], covariance)
    return (leaver.gap[:, None, leaver.seen] @ slopes)[:, 0] - leaver.gap


def copy_increments(leaver: Leaver) -> Array:
    """The mean changes from L as the reference arm's does (Carpenter, Roger and Kenward 2013).

    u_t = m_t up to L, and m_L + r_t - r_L after it. The residuals are those of MAR, so the
    difference is g_L - g_t. The paper's name is "copy increments in reference".
    """
    return leaver.gap[:, leaver.seen[-1:]] - leaver.gap


REFERENCE_BASED = {f.__name__: f for f in (jump_to_reference, copy_reference, copy_increments)}


def last_visits(trial: Trial) -> Array:
    """The planned visit of each subject's last outcome, and -1 for those who have none."""
    seen = ~np.isnan(trial.by_visit(trial.y))
    return (seen * np.arange(1, seen.shape[1] + 1)).max(axis=1) - 1


def dropout_table(trial: Trial) -> pd.DataFrame:
    """By arm and planned visit: who was seen, who missed it and came back, and who had left.

    Repeated cross-sections have only the first of these.
    """
    if trial.schedule is None or trial.layout.arm_varies:
        return pd.DataFrame()
    seen = ~np.isnan(trial.by_visit(trial.y))
    gone = last_visits(trial)[:, None] < np.arange(seen.shape[1])
    kinds = {"seen": seen, "missed": ~seen & ~gone, "dropped out": gone}
    kinds = {"seen": seen} if trial.cross_sectional else kinds
    tables = (
        pd.DataFrame(
            {"arm": arm, "time": trial.schedule.times}
            | {name: values[trial.arm == code].sum(axis=0) for name, values in kinds.items()}
        )
        for code, arm in enumerate(trial.arms)
    )
    return with_labels(trial.visits, pd.concat(tables, ignore_index=True))


def check_strategy(design: Design, dropout: str) -> None:
    """Refuse a design in which this strategy, or a shift after dropout, has no meaning."""
    trial = design.trial
    normal = design.family.linear and all(part.integrable for part in design.parts)
    if not normal or design.patterns or design.other_studies:
        raise InputError(
            'dropout and delta need family = "gaussian", without [pattern_mixture] or [stages].'
        )
    if trial.schedule is None or len(trial.arms) < 2 or trial.layout.arm_varies:
        raise InputError("dropout and delta need two parallel arms or more, and planned visits.")
    if trial.cross_sectional:
        raise InputError(
            "dropout, delta and the tipping point are about people who leave a cohort. Here each "
            "visit has a new sample of people (repeated cross-sections), so nobody dropped out. "
            "Leave them out; or, if the same people return, give each one id at every visit."
        )
    obstacles = {
        "a DP": design.clusters,
        "[[membership]] or [[session]]": design.elements,
        "[brownian]": design.paths,
        "residual SDs by arm": design.residuals and design.residuals.by_arm,
        "covariates that follow baseline": trial.of_kind(
            Kind.LATER, Kind.EXTERNAL, Kind.ATTENDANCE
        ),
    }
    if dropout != "mar" and (found := [name for name, has in obstacles.items() if has]):
        raise InputError(
            f'dropout = "{dropout}" needs one normal distribution of outcomes for the reference '
            f"arm, which a model with {listing(found)} lacks. Use delta, or leave that out."
        )


def planned_visits(trial: Trial, times: Sequence[float]) -> list[int]:
    """The visit at each time. Who has left is known only at the visits, so others are refused."""
    assert trial.schedule is not None
    visits = [trial.schedule.visit_at(time) for time in times]
    if None in visits:
        raise InputError(
            "Under dropout or delta there are effects only at the planned visits "
            f"({listing((f'{t:g}' for t in trial.schedule.times), 15)}). Ask for those."
        )
    return [visit for visit in visits if visit is not None]


def _covariance(design: Design, draws: Draws, rows: pd.DataFrame) -> Array:
    """[draw, visit, visit], for one subject's rows at every visit."""
    count, residuals = len(rows), design.residuals
    if residuals:
        sd = residuals.part.residual_sd(draws)[:, residuals.group[0, residuals.visit_of(rows)]]
        found = sd[:, :, None] * residuals.correlation(draws) * sd[:, None]
    else:
        assert design.likelihood.integrated is not None
        found = design.likelihood.integrated.residual_sd(draws)[:, None, None] ** 2 * np.eye(count)
    if design.effects:
        root = design.effects.columns.on(rows) @ design.effects.scale.cholesky(draws)
        found = found + root @ root.swapaxes(1, 2)
    return found


def _rows_at_every_visit(trial: Trial, subjects: Array) -> pd.DataFrame:
    """Each subject's baseline covariates, repeated at each planned visit."""
    assert trial.schedule is not None
    known = trial.scheduled.dropna(subset=trial.of_kind(Kind.BASELINE)).drop_duplicates("_subject")
    place, times = pd.Index(known["_subject"]).get_indexer(subjects), trial.schedule.times
    for subject in subjects[place < 0]:
        raise InputError(
            "A reference-based strategy for dropout needs the covariates of subject "
            f"{trial.subjects[subject]}, who has no outcome. Fill them in, or remove the subject."
        )
    return trial.at(known.iloc[np.repeat(place, len(times))], np.tile(times, len(subjects)))


def _departures_from_mar(
    design: Design, draws: Draws, subjects: Array, dropout: str
) -> Iterator[Array]:
    """For each subject, [draw, visit]: expected outcomes under a strategy, less those under MAR.

    The subjects are all in one arm.
    """
    trial, (part,) = design.trial, design.parts
    assert trial.schedule is not None
    count, visit_of_row = len(trial.schedule.times), trial.schedule.visit_of(trial.time)
    for first in range(0, len(subjects), SUBJECTS_AT_ONCE):
        batch = subjects[first : first + SUBJECTS_AT_ONCE]
        rows = _rows_at_every_visit(trial, batch)
        own, reference = (trial.at(rows, arm=arm) for arm in (trial.arm[batch[0]], 0))
        gaps = design.predictors(own)(draws)[part.name]
        gaps = gaps - design.predictors(reference)(draws)[part.name]
        for k, subject in enumerate(batch):
            span, seen = slice(k * count, (k + 1) * count), visit_of_row[trial.subject == subject]
            covariance = partial(_covariance, design, draws, reference.iloc[span])
            # For someone with no outcome at all, every strategy gives the reference arm's mean.
            strategy = REFERENCE_BASED[dropout] if len(seen) else jump_to_reference
            yield strategy(Leaver(gaps[:, span], seen, covariance))


def dropout_shifts(design: Design, draws: Draws, estimand: Estimand, among: Array | None) -> Array:
    """[draw, arm, time]: what the strategy and `delta` add to the margins under MAR.

    The reference arm stays as under MAR, and so do visits that were missed between two outcomes.
    An arm's subjects are only a sample of when new people would leave, so each draw weights them
    anew, by the Bayesian bootstrap (Rubin 1981). `among` marks the subjects of a subgroup.
    """
    trial = design.trial
    visits, last = np.array(planned_visits(trial, estimand.times)), last_visits(trial)
    shifts = np.zeros((len(next(iter(draws.values()))), len(trial.arms), len(visits)))
    for arm in range(1, len(trial.arms)):
        members = (trial.arm == arm) & (True if among is None else among)
        leavers = np.flatnonzero(members & (last < last.max()))
        counts = [*np.ones(len(leavers)), members.sum() - len(leavers)]  # completers come last
        rng = np.random.default_rng([arm, 1 if among is None else 2 + int(among.argmax())])
        weights = rng.gamma(counts, size=(len(shifts), len(counts)))
        weights /= weights.sum(axis=1, keepdims=True)
        departures: Iterable[Array] = [np.zeros((1, visits.max() + 1))] * len(leavers)
        if estimand.dropout != "mar":
            departures = _departures_from_mar(design, draws, leavers, estimand.dropout)
        for subject, departure, weight in zip(leavers, departures, weights.T[:-1], strict=True):
            move = departure[:, visits] + estimand.delta
            shifts[:, arm] += weight[:, None] * move * (last[subject] < visits)
    return shifts
