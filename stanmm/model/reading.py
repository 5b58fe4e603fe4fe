"""From a model's tables to the parsed trial, which is all that a Design knows of the data."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from stanmm.errors import InputError, Problems
from stanmm.families import family_of
from stanmm.model.specification import Specification
from stanmm.priors.presets import PRESETS
from stanmm.terms.base import Attendance, Term
from stanmm.terms.element_term import ElementTerm
from stanmm.terms.historical import Historical
from stanmm.terms.membership import Membership
from stanmm.terms.residual import Residual, with_weights
from stanmm.trial.needed import NeededColumns
from stanmm.trial.omissions import gaps_by_arm, groups_left_out
from stanmm.trial.reading import read_visits
from stanmm.trial.trial import Trial


@dataclass(frozen=True)
class ParsedTrial:
    """The visits, and who attended what under each membership or session term, by its stem.

    `earlier` has the summaries of any historical controls.
    """

    trial: Trial
    attendance: dict[str, list[Attendance]]
    earlier: pd.DataFrame | None = None


def terms_by_stem(model: Specification) -> dict[str, Term]:
    """A term's stem starts its names in Stan: its section, numbered where there are several."""
    totals, seen, found = Counter(term.section for term in model.terms), Counter[str](), {}
    for term in model.terms:
        seen[term.section] += 1
        found[f"{term.section}{seen[term.section] if totals[term.section] > 1 else ''}"] = term
    return found


def needed_columns(model: Specification, levels: Mapping[str, list]) -> NeededColumns:
    """The columns that the model needs from the visits."""
    options, variables = model.options, dict[str, bool]()
    outcome, sides = options.formulas()
    for formula in [*sides.values(), *(f for term in model.terms for f in term.formulas())]:
        for name, categorical in formula.variables.items():
            variables[name] = variables.get(name, False) or categorical
    for name in filter(None, (model.layout.time, model.layout.arm)):
        variables.setdefault(name, False)
    return NeededColumns(
        outcome,
        variables,
        [name for term in model.terms for name in term.labelled()],
        options.trials or options.exposure,
        dict(levels),
        options.missing_covariates,
        options.traits.ordered_categories,
        censored=options.censored,
    )


def _question_dates_of_single_visits(model: Specification, trial: Trial) -> None:
    """Dates are counted from each subject's first visit. Where that is the only one, all are 0."""
    clock, table = model.layout.time, trial.table
    if not clock or trial.time.any() or table.texts(clock)[trial.frame.index].nunique() == 1:
        return
    text = (
        f"The dates in {clock!r} are counted from each subject's first visit, and nobody has a "
        "second, so every row is at time 0. If each period has new subjects, set time in [data] to "
        "a column of periods. If there is only one visit, remove time."
    )
    used = {name for side in model.options.formulas()[1].values() for name in side.variables}
    if model.layout.arm_varies or used & set(trial.aliases(clock)):
        raise InputError(text)
    trial.cautions.append(text)


def read_tables(
    model: Specification, levels: Mapping[str, list], elsewhere: Collection[str]
) -> ParsedTrial:
    """Read the visits and the attendance. A problem in one does not hide those in the other.

    `levels` has the categories that several studies share, and `elsewhere` all their subjects.
    """
    layout, problems, trial = model.layout, Problems(), None
    with problems.gather():
        trial = read_visits(layout.file, layout, needed_columns(model, levels))
        _question_dates_of_single_visits(model, trial)
    for term in model.terms:
        if trial and isinstance(term, Residual) and term.weights:
            with problems.gather():
                rows = with_weights(trial.scheduled, trial.table, term.weights)
                trial = replace(trial, scheduled=rows)
    attendance, earlier = {}, None
    for stem, term in terms_by_stem(model).items():
        with problems.gather():
            if trial and isinstance(term, ElementTerm):
                attendance[stem] = term.read(trial, elsewhere)
            elif trial and isinstance(term, Historical):
                earlier = term.read(trial)
            elif isinstance(term, Membership):
                known = set(layout.file.labels(layout.subject).dropna())
                term.check_without_trial(layout.subject, known, elsewhere)
            elif isinstance(term, ElementTerm):
                term.check_order(layout.file)
    if trial and problems.found:
        with problems.gather():  # outcomes that the family cannot take belong in the same error
            family_of(trial, model.options, PRESETS[model.options.priors])
    problems.raise_any()
    assert trial is not None
    trial.cautions.extend(groups_left_out(trial, bool(attendance)) + gaps_by_arm(trial))
    return ParsedTrial(trial, attendance, earlier)
