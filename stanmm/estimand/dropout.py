"""Who left and why, and what may be assumed of their outcomes afterwards."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.errors import InputError, choose, listing, suggest
from stanmm.estimand.definition import Estimand
from stanmm.model.design import Design
from stanmm.terms.elements import BoundElementTerm
from stanmm.trial.kinds import Kind, varies_within_subjects
from stanmm.trial.trial import Trial
from stanmm.trial.visits import with_labels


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


def require_cohort(design: Design, what: str) -> None:
    """Refuse a design in which nobody can be said to miss a planned visit."""
    trial = design.trial
    if design.other_studies:
        raise InputError(f"{what} cannot go with [stages]. Fit the study alone.")
    if trial.schedule is None or trial.layout.arm_varies:
        raise InputError(f"{what} cannot do without planned visits, and one arm for each subject.")
    if trial.cross_sectional:
        raise InputError(
            f"{what} can only be about people who leave a cohort. Here each visit has a new sample "
            "of people (repeated cross-sections), so nobody dropped out. Do without; or, if the "
            "same people return, give each one id at every visit."
        )


def _check_reasons(trial: Trial, named: list[str]) -> None:
    if "_reason" not in trial.scheduled:
        raise InputError(
            "dropout has a strategy for each reason, so it needs dropout_reason in [data]: the "
            "column that says why each subject left."
        )
    given = sorted(reasons_of(trial).dropna().unique())
    if lacking := [reason for reason in named if reason not in given]:
        mend = suggest(lacking[0], given) if given else f"{trial.layout.dropout_reason} gives none."
        raise InputError(
            f"dropout: nobody left for the reason {listing(map(repr, lacking))}. {mend}"
        )


def _is_site(trial: Trial, bound: BoundElementTerm) -> bool:
    """Whether every subject has one element throughout, which they would have in any arm."""
    if not (bound.by_visit and bound.rows_to_elements(trial.frame).sum(axis=1).all()):
        return False
    return not any(
        varies_within_subjects(trial.frame, f"_label:{n}") for n in bound.term.labelled()
    )


def _check_reference_based(design: Design) -> None:
    trial = design.trial
    if not (design.family.linear and all(part.integrable for part in design.parts)):
        raise InputError(
            'A reference-based strategy for dropout needs family = "gaussian". Use delta, which '
            "shifts the linear predictor after dropout."
        )
    obstacles = {
        "a DP": design.clusters,
        "[brownian]": design.paths,
        "[residual] weights": "_weight" in trial.frame,
        "covariates that follow baseline": trial.of_kind(
            Kind.LATER, Kind.EXTERNAL, Kind.ATTENDANCE
        ),
    }
    if found := [name for name, has in obstacles.items() if has]:
        raise InputError(
            "A reference-based strategy for dropout needs one normal distribution of outcomes for "
            f"the reference arm, which a model with {listing(found)} lacks. Use delta, or leave "
            "that out."
        )
    if attended := [bound.term_name for bound in design.elements if not _is_site(trial, bound)]:
        raise InputError(
            "A reference-based strategy for dropout takes sites, which a subject would have in any "
            f"arm, but not {listing(dict.fromkeys(attended))}. What was attended is part of the "
            "treatment, and the strategies do not say how much of its effect outlasts leaving. "
            "Use delta."
        )


def check_strategy(design: Design, estimand: Estimand) -> None:
    """Refuse a design in which this strategy, or a shift after dropout, has no meaning."""
    if estimand.delta_part is not None:
        if not design.family.traits.several_parts:
            raise InputError("delta_part is for a family of two parts. Remove it.")
        choose("delta_part", estimand.delta_part, [part.name for part in design.parts])
    if estimand.at_random and isinstance(estimand.dropout, str):
        return
    require_cohort(design, "dropout and delta")
    if design.patterns:
        raise InputError("dropout and delta cannot go with [pattern_mixture]. Choose one of them.")
    if len(design.trial.arms) < 2:
        raise InputError("dropout and delta need two parallel arms or more.")
    if not isinstance(estimand.dropout, str):
        _check_reasons(design.trial, [reason for reason, _ in estimand.dropout])
    if estimand.reference_based:
        _check_reference_based(design)


def planned_visits(trial: Trial, times: Sequence[float]) -> list[int]:
    """The visit at each time. Who has left is known only at the visits, so others are refused."""
    assert trial.schedule is not None
    visits = [trial.schedule.visit_at(time) for time in times]
    if None in visits:
        raise InputError(
            "Under dropout, delta, responder or Rubin's rules there are effects only at the "
            f"planned visits ({listing((f'{t:g}' for t in trial.schedule.times), 15)}). "
            "Ask for those."
        )
    return [visit for visit in visits if visit is not None]


def reasons_of(trial: Trial) -> pd.Series:
    """Each subject's reason for leaving. It is NaN if none is given, or if they did not leave."""
    last = last_visits(trial)
    return trial.scheduled.groupby("_subject")["_reason"].first().where(last < last.max())


def strategies_of(trial: Trial, estimand: Estimand) -> Array:
    """Each subject's strategy. It is "mar" in the reference arm, and for those who stayed."""
    last, chosen = last_visits(trial), estimand.dropout
    if not isinstance(chosen, str):
        chosen = reasons_of(trial).astype(object).map(dict(chosen)).fillna("mar").to_numpy()
    return np.where((trial.arm > 0) & (last < last.max()), chosen, "mar")
