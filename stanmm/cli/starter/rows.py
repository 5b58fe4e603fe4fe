"""Which rows to keep, so that one measure is left, with one row for a subject at a visit."""

import re

import pandas as pd

from stanmm.cli.starter import names
from stanmm.cli.starter.choices import Choices, Question, as_argument
from stanmm.cli.starter.columns import Column, Columns, repeats
from stanmm.cli.starter.draft import Draft
from stanmm.cli.starter.outcomes import measured
from stanmm.errors import listing
from stanmm.tables import exports

PARAMETER = re.compile(r"paramcd|\w\wtestcd", re.IGNORECASE)
USUAL = {"dtype": "", "anl01fl": "Y"}
MOST_KINDS, OFTEN = 40, 0.2


def _question(column: Column) -> Question:
    """The commonest kind of row comes first."""
    counts = column.labels.fillna("").value_counts(sort=False)
    kinds = counts.sort_values(ascending=False, kind="stable").index
    text = f"The rows differ in {column.name}. Which are to be analysed?"
    return Question("keep", text, [f"{column.name}={kind}" for kind in kinds])


def _keep_answer(draft: Draft, column: Column, answer: str) -> Columns:
    return draft.keep(column.name, [answer.removeprefix(f"{column.name}=")])


def keep_one_instrument(draft: Draft, subject: Column | None, choices: Choices) -> None:
    """REDCap gives each repeating form rows of its own, and leaves the form's name empty on others.

    Those others have the arm, so they stay unless they share an event with the form's rows.
    """
    columns = Columns(draft.table)
    for form in columns.called("redcap_repeat_instrument"):
        if form.name in draft.kept or not subject:
            return
        kinds = form.labels.fillna("")
        outcomes = columns.called(choices.given.get("outcome", "").casefold())
        outcomes = outcomes or measured(columns, subject)
        held = pd.concat([kinds.iloc[:0], *(kinds[c.codes.notna()] for c in outcomes)])
        answers = [f"{form.name}={kind}" for kind in held.value_counts().index]
        if not answers:
            return
        text = "Which form has the outcome? An empty name stands for those that do not repeat."
        answer = choices.choose(Question("keep", text, answers), sure=len(answers) == 1)
        kind = answer.removeprefix(f"{form.name}=")
        shared = False
        for event in columns.called("redcap_event_name"):
            visit = columns[subject.name].labels + " " + event.labels
            shared = bool(visit[kinds == ""].isin(visit[kinds == kind]).any())
        kept = [k for k in kinds.unique() if k == kind or not (k or shared)]
        if len(kept) < kinds.nunique():
            draft.keep(form.name, kept, "The rows of other forms are left out.")


def keep_one_parameter(draft: Draft, columns: Columns, choices: Choices) -> Columns:
    """CDISC stacks its measures. Each is a whole analysis, so the fullest is taken unasked."""
    for name in filter(PARAMETER.fullmatch, list(columns)):
        if (column := columns[name]).count > 1:
            answer = choices.choose(_question(column), sure=not choices.ask)
            others = [kind for kind in column.levels if answer != f"{name}={kind}"]
            columns = _keep_answer(draft, column, answer)
            choices.remarks.append(
                f"Only {answer} is analysed. The others are {listing(others, MOST_KINDS)}. "
                "For one of those, remove the model file and run init with, say, "
                f"--keep {as_argument(f'{name}={others[0]}')}."
            )
    for column in columns.called("dtype"):
        kinds = list(column.labels.fillna("").unique())
        observed = [kind for kind in kinds if not exports.IMPUTED.search(kind)]
        if observed and observed != kinds and column.name not in draft.kept:
            columns = draft.keep(column.name, observed, "Imputed rows are left out.")
    return columns


def keep_one_row_a_visit(
    draft: Draft, columns: Columns, subject: str, time: str, choices: Choices
) -> Columns:
    """A few repeats are slips, which `check` names. Many mean that kinds of row are mixed."""
    for name, usual in USUAL.items():
        for column in columns.called(name):
            before = repeats(columns[subject], columns[time])
            if before and usual in set(column.labels.fillna("")) and column.name not in draft.kept:
                fewer = Columns(columns.table.where({column.name: usual}))
                if repeats(fewer[subject], fewer[time]) < before:
                    columns = draft.keep(column.name, [usual])
    while (before := repeats(*(visit := (columns[subject], columns[time])))) > OFTEN:
        left = {
            column: repeats(*visit, column)
            for column in columns.besides(*visit)
            if column.count <= MOST_KINDS and column.name not in draft.kept
        }
        # The kinds of row are few, and tell apart nearly as many repeats as so few can.
        kinds = [c for c in left if (1 - left[c]) / (1 - before) > 0.7 * c.count]
        kind = min(kinds, key=lambda c: (left[c], c.numeric), default=None)
        if not kind or names.ARM.names(kind.name) or names.GROUP.names(kind.name):
            break  # each arm numbers its own subjects, which no choice of rows would mend
        columns = _keep_answer(draft, kind, choices.choose(_question(kind)))
    return columns
