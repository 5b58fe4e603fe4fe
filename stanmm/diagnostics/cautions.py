"""Ways in which a model that runs may not answer the trial's question."""

import re

import numpy as np
import pandas as pd

from stanmm.diagnostics.check import Check
from stanmm.diagnostics.evidence import Evidence
from stanmm.diagnostics.meaningless import constant_visits
from stanmm.diagnostics.reach import beyond_the_subjects, beyond_the_visits
from stanmm.errors import InputError, listing, suggest
from stanmm.estimand.baseline import shift_is_unasked, shifts_baseline
from stanmm.estimand.population import changes_element, elements_of, known_for_everyone
from stanmm.formula.parsing import Formula
from stanmm.model.design import Design
from stanmm.terms.elements import BoundElementTerm
from stanmm.trial.kinds import Kind, varies_within_subjects
from stanmm.trial.visits import as_times

COMPARISON = re.compile(r"""(?:`([^`]+)`|(\w+))\s*[=!]=\s*(['"])(.*?)\3""")
NOTHING = re.compile(r"none|no|no .*|not .*|nil|null|n\.?/?a\.?|-+|missing|unknown|control", re.I)


def _formulas(design: Design) -> list[Formula]:
    return [*design.sides.values(), *(f for t in design.model.terms for f in t.formulas())]


def _unmet_labels(design: Design) -> list[str]:
    trial, found = design.trial, []
    for formula in () if design.other_studies else _formulas(design):
        for quoted, bare, _, label in COMPARISON.findall(formula.text):
            name = quoted or bare
            held = list(map(str, trial.scheduled.get(name, pd.Series([label])).dropna().unique()))
            if label not in held:
                found.append(
                    f"A formula compares {name} with {label!r}, which no row has, so the "
                    f"comparison is the same on every row. {suggest(label, held)}"
                )
    return found


def _arms_in_events(design: Design) -> list[str]:
    trial = design.trial
    events = [name for name in trial.table.frame if name.casefold() == "redcap_event_name"]
    if trial.layout.arm or not events:
        return []
    arms = trial.table.frame[events[0]].astype(str).str.extract(r"_(arm_\d+)$")[0].dropna().unique()
    return [
        f"The events name {listing(arms)}, and the model pools them. To compare them, add a column "
        "with each subject's arm, and name it as arm in [data]."
    ] * (len(arms) > 1)


def _lost_powers(design: Design) -> list[str]:
    return [
        f"In the formula {formula.text!r}, a power outside I() crosses {base} with itself, which "
        f"adds nothing. Write I({base}**{power})."
        for formula in _formulas(design)
        for base, power in formula.lost_powers()
    ]


def refuse_lost_powers(design: Design) -> None:
    if problems := _lost_powers(design):
        raise InputError(*dict.fromkeys(problems))


def _independent_rows(design: Design) -> list[str]:
    trial, options = design.trial, design.model.options
    own = any((bound.weights != 0).sum(axis=0).max() == 1 for bound in design.elements)
    by_person = options.bootstrap and options.weights != "row"
    tied = design.effects or design.paths or design.residuals and design.residuals.correlated
    if np.diff(trial.starts).max() == 1 or tied or own or by_person:
        return []
    mend = 'Set weights = "person"' if options.bootstrap else "Add [subject_effects]"
    return [
        "Subjects have repeated rows, which the model takes as independent, so its intervals have "
        f"the wrong width. {mend}."
    ]


def _unweighted(design: Design) -> list[str]:
    options, counts = design.model.options, np.diff(design.trial.starts)
    weighted = options.bootstrap and options.corrected is not False
    if not weighted or design.trial.schedule or counts.max() == 1:
        return []
    return [
        "The times follow no plan of visits, so outcomes are not weighted for dropout, and the "
        "results hold only if dropout is completely at random. Round the times to planned visits."
    ]


def _variables(design: Design) -> list[str]:
    trial = design.trial
    found = [
        f"{name} changes after baseline, so adjusting for it changes the question: the effect "
        f"leaves out whatever the treatment does through {name}. Remove it, use its baseline "
        "value, or, if it is computed from time and other columns, write that in the formula. "
        f"If the treatment cannot affect it, as with the season, list it in baseline_columns."
        for name in trial.of_kind(Kind.LATER)
    ]
    return found + [
        f"{name} changes after baseline and is taken for attendance: at each time it is averaged "
        "over those of the arm who were still seen, who may not be typical of it."
        + f" If you know {name} at missed visits, give them rows with an empty outcome."
        * (trial.schedule is not None and not changes_element(design))
        for name in trial.of_kind(Kind.ATTENDANCE)
        if varies_within_subjects(trial.frame, name)
        and not (trial.layout.arm_varies or known_for_everyone(design, name))
    ]


def _stands_for_nothing(design: Design, bound: BoundElementTerm) -> list[str]:
    """Labels that say so, or one element that is a whole arm where other arms have several."""
    arms, labels = design.trial.arm, np.array(bound.graph.labels, dtype=object)
    counts = np.eye(len(design.trial.arms))[arms].T @ (bound.weights != 0) > 0
    suspect = np.array([bool(NOTHING.fullmatch(label.rpartition("/")[2])) for label in labels])
    if counts.sum(axis=1).max() > 1:
        suspect |= counts[counts.sum(axis=1) == 1].any(axis=0) & (counts.sum(axis=0) == 1)
    if not suspect.any():
        return []
    mend = "leave those cells empty" if bound.by_visit else "remove those rows of the attendance"
    return [
        f"{bound.term.element} {listing(map(repr, labels[suspect]))} is fitted as one more "
        f"{bound.term.element}, with an effect of its own, which can make the interval far too "
        f"wide. If it means no {bound.term.element}, {mend}."
    ]


def _elements(design: Design) -> list[str]:
    found = []
    for bound in design.elements:
        found += _stands_for_nothing(design, bound)
        if shift_is_unasked(design, bound) and (text := shifts_baseline(design, bound)):
            found.append(f'{text} If the shift is meant, write formula = "1".')
    lacking = [mean.bound.term_name for fixed in design.fixed for mean in fixed.lacking_means]
    if lacking and elements_of(design) == "new":
        found.append(
            f"The effects of {listing(dict.fromkeys(lacking))} have no mean, so a new element "
            "counts as attending nothing, which shrinks the treatment effect. Set mean = true on "
            "the term."
        )
    return found


def _far_origin(design: Design) -> list[str]:
    """Effects that stay on the columns as written, where time zero is far from the data."""
    trial, clock = design.trial, design.trial.layout.time
    if not design.effects or abs(trial.time.min()) <= 2 * np.ptp(trial.time):
        return []
    columns = design.effects.columns
    timed = [c for c in columns.values.T if np.ptp(c) and abs(c.mean()) > 2 * np.ptp(c)]
    if not timed or columns.origin.moved.any():
        return []
    return [
        f"The prior of the subject effects is stated at {clock} 0, far from the visits, which can "
        f"flatten their slopes. Write I({clock} - {trial.time.min():g}) in their formula."
    ]


def cautions(design: Design) -> list[str]:
    """Warnings that need no draws."""
    found = _lost_powers(design) + _independent_rows(design) + _variables(design)
    found += _unweighted(design) + constant_visits(design) + _unmet_labels(design)
    found += _arms_in_events(design)
    return list(
        dict.fromkeys(design.trial.cautions + found + _elements(design) + _far_origin(design))
    )


def _of_fit(evidence: Evidence) -> list[str]:
    design, effects, found = evidence.design, evidence.reported, []
    if len(effects) and effects[["mean", "sd"]].abs().max(axis=None) < 1e-12 * np.ptp(
        design.trial.y
    ):
        found.append("No term depends on the arm, so every effect is zero. Add it to the formula.")
    wanted = as_times(design.trial.visits, design.model.reporting.times or [])
    start = evidence.requested.baseline_visit
    before_response = {time for time in wanted if start is not None and time <= start}
    if (
        lacking := set(wanted) - set(evidence.asked.times) - before_response
    ) and not design.other_studies:
        found.append(f"The model has no effect at time {listing(sorted(lacking))}: left out.")
    return found + cautions(design) + beyond_the_visits(evidence) + beyond_the_subjects(evidence)


CAUTIONS = Check(
    "data and formula",
    "no cell or label looks misread, and the formula and terms suit the design",
    _of_fit,
)
