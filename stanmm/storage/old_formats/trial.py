"""The trial behind a fit of format 1 or 2: its subjects, rows and elements as they were then."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from stanmm.formula.matrix import Matrix
from stanmm.model.reading import ParsedTrial, needed_columns, terms_by_stem
from stanmm.model.specification import Specification
from stanmm.storage.old_formats.order import saved_order, told_order
from stanmm.storage.old_formats.tables import Format1Table, Format2Table
from stanmm.tables.labels import label_among
from stanmm.terms.element_order import ElementOrder
from stanmm.terms.element_term import ElementTerm
from stanmm.trial.assembly import assemble
from stanmm.trial.incomplete import MISSING, Gaps
from stanmm.trial.needed import NeededColumns, spellings_of
from stanmm.trial.trial import Layout, Trial

STILL_COUNTED = (
    'This fit was saved when missing_covariates = "drop" left out only outcomes. {count} dropped '
    "subjects therefore count as subjects and as dropouts, which biases any effect under dropout "
    "or delta. Fit the model again to leave them out."
)


@dataclass(frozen=True)
class _SavedOrder(ElementOrder):
    """The order of the elements in the saved draws, whatever their labels would tell today."""

    place: dict[str, int] = field(default_factory=dict)

    def within_group(self, labels: list[str], prefix: str, needed: bool) -> list[str]:
        return sorted(labels, key=self.place.__getitem__)

    def of_all(self, labels: set[str]) -> list[str]:
        natural = saved_order(labels)
        if not isinstance(self.table, Format2Table):
            return natural
        sources = [self.table] if self.listed is None else [self.listed, self.table]
        declared = next(filter(None, (one.declared_order(self.column) for one in sources)), [])
        if labels <= set(declared):
            return sorted(natural, key=declared.index)
        return told_order(natural) or natural


def _rows(
    table: Format1Table, layout: Layout, needed: NeededColumns, visits: dict[str, float]
) -> tuple[pd.DataFrame, list[str]]:
    """Every row, and the names of the covariates."""
    rows, trials = pd.DataFrame({"_id": table.labels(layout.subject)}), needed.trials
    if visits:
        labels = table.labels(layout.time)
        rows["_time"] = labels.map(visits).astype(float)
        time = labels.astype(pd.CategoricalDtype(list(visits)))
    else:
        rows["_time"] = table.times(layout.time, rows["_id"]) if layout.time else 0.0
        time = rows["_time"]
    time_names = spellings_of(table, layout.time, needed.variables)
    arm_names = spellings_of(table, layout.arm, needed.variables)
    rows = rows.assign(**dict.fromkeys(time_names, time))
    rows["_arm_label"] = table.labels(layout.arm) if layout.arm else "all"
    rows["_arm_label"] = table.carried(rows["_arm_label"], rows["_id"], pd.Series(0, rows.index))
    rows = rows.assign(**dict.fromkeys(arm_names, rows["_arm_label"]))
    rows["_trials"] = table.numbers(trials) if isinstance(trials, str) else float(trials or 1)
    covariates = [name for name in needed.variables if name not in time_names + arm_names]
    for name in covariates:
        values = table.covariate(name, needed.variables[name])
        rows[name] = table.carried(values, rows["_id"], rows["_time"])
    for name in needed.labelled:
        rows[f"_label:{name}"] = table.ordered_labels(name)
    read = table.grades if needed.graded else table.numbers
    present = pd.DataFrame({name: read(name) for name in needed.outcome.variables}).dropna()
    rows["_y"] = pd.Series(Matrix(needed.outcome, present).values[:, -1], present.index)
    return rows, covariates


def _gaps(rows: pd.DataFrame, covariates: list[str], rule: str) -> Gaps:
    """Only a subject with an outcome was said to lack a covariate."""
    gaps = Gaps()
    for name in covariates:
        by_subject = rows[name].groupby(rows["_id"], observed=True)
        lacking = (by_subject.transform("count") == 0) & rows["_y"].notna()
        if not lacking.any() or by_subject.nunique().max() > 1:
            continue
        if rule == "drop":
            gaps.dropped.extend(rows["_id"][lacking].unique())
        elif rows[name].dtype == "category":
            gaps.fills[name] = MISSING
        else:
            gaps.fills[name] = float(by_subject.first().mean())
            gaps.indicators[name] = f"{name} {MISSING}"
    return gaps


def _visits(table: Format1Table, layout: Layout, needed: NeededColumns) -> Trial:
    table.mark_ids(layout.subject)
    table.mark_measured(needed.outcome.variables)
    table.mark_measured(n for n, c in needed.variables.items() if not c and n != layout.arm)
    visits = table.visit_times(layout.time, layout.visits) if layout.time else {}
    rows, covariates = _rows(table, layout, needed, visits)
    gaps = _gaps(rows, covariates, needed.missing_covariates)
    # A dropped subject kept their rows without an outcome, and the draws have a place for them.
    rows = gaps.filled(rows)[~rows["_id"].isin(gaps.dropped) | rows["_y"].isna()]
    arms = table.in_order(layout.arm, rows["_arm_label"]) if layout.arm else ["all"]
    if "_arm" in needed.levels:
        arms = [arm for arm in needed.levels["_arm"] if arm in arms]
    elif layout.reference is not None:
        arms = list(dict.fromkeys([label_among(layout.reference, arms), *arms]))
    trial = assemble(table, layout, needed, rows, visits, arms, gaps)
    if counted := set(gaps.dropped) & set(trial.subjects):
        trial.cautions.append(STILL_COUNTED.format(count=len(counted)))
    return trial


def old_trial(
    model: Specification, staging: Mapping[str, Any], coordinates: Mapping[Any, Any]
) -> ParsedTrial:
    """`model` holds tables of the old kinds, and `coordinates` are those of the saved draws."""
    layout = model.layout
    trial = _visits(layout.file, layout, needed_columns(model, staging.get("levels", {})))
    attendance = {}
    for stem, term in terms_by_stem(model).items():
        if isinstance(term, ElementTerm):
            saved = [
                str(label)
                for name, labels in coordinates.items()
                if re.fullmatch(rf"{stem}(_base\d+)?_element", name)
                for label in labels.to_numpy()
            ]
            place = {label: number for number, label in enumerate(saved)}
            order = _SavedOrder(term.source(trial), term.element, term.elements, place=place)
            attendance[stem] = term.read(trial, staging.get("elsewhere", ()), order)
    return ParsedTrial(trial, attendance)
