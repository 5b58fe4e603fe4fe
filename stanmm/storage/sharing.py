"""What results without patients' data may say: their warnings, their model file and their labels.

Notes on how the tables were read are never shared, so they need no second wording.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import pandas as pd

from stanmm.errors import InputError, PrivateMessage
from stanmm.model.design import Design
from stanmm.model.model_file import Spec, map_sources, write_toml
from stanmm.model.specification import Specification
from stanmm.tables import Table
from stanmm.tables.labels import as_label, clean
from stanmm.terms.elements import BoundElementTerm

SETTINGS_BY_COLUMN = ("keep", "where", "recode", "missing", "categories")
PRIORS_THAT_REPORT_NO_LABEL = ("iid", "car", "bym", "grouped", "dp")


def _has_token(text: str, token: str) -> bool:
    return token in text and bool(re.search(rf"(?<![^\W_]){re.escape(token)}(?![^\W_])", text))


def _is_distinctive(one: str) -> bool:
    """Whether an id can be recognised in a text, as a short number or word cannot."""
    return len(one) > 4 or bool(re.search(r"\d", one) and re.search(r"[^\W\d]", one))


def _identifies_subjects(labels: Iterable[Any], ids: Iterable[Any]) -> bool:
    """Whether a column's labels name subjects, given the subject of each row.

    They do if most labels belong to one subject each, as names or hospital numbers would, or if
    one subject's own label holds their id, as when each control is a cluster of one. So does
    a shared label that is someone's id, as when a family is named after its first patient.
    """
    pairs = pd.DataFrame({"label": list(labels), "id": list(ids)}, dtype=object).dropna()
    pairs = pairs.map(as_label).drop_duplicates()
    if any(map(_is_distinctive, set(pairs["label"]) & set(pairs["id"]))):
        return True
    own = pairs[~pairs["label"].duplicated(keep=False)]
    if len(own) > max(2, pairs["label"].nunique() / 2):
        return True
    named = [one for label, one in own.itertuples(index=False) if _has_token(label, one)]
    return len(named) > 1 or any(map(_is_distinctive, named))  # site 5 may be subject 5's by chance


def labels_name_subjects(design: Design, term: BoundElementTerm, groups: bool = False) -> bool:
    """Whether the labels of a term's elements, or of their groups, name subjects."""
    graph, (subject, element) = term.graph, term.weights.nonzero()
    labels = [graph.groups[g] for g in graph.group] if groups else graph.labels
    return _identifies_subjects(
        (labels[e] for e in element), (design.trial.subjects[s] for s in subject)
    )


def _subject_columns(model: Specification) -> set[str]:
    names = [model.layout.subject, *(getattr(term, "subject", None) for term in model.terms)]
    return {clean(name).casefold() for name in names if name}


def refuse_estimates_by_subject(model: Specification, designs: Collection[Design]) -> None:
    """Refuse to share a model whose estimates are themselves named after subjects."""
    formulas = [*model.options.formulas()[1].values()]
    formulas += [formula for term in model.terms for formula in term.formulas()]
    used = [name for formula in formulas for name in formula.variables]
    used += filter(None, [model.layout.arm, model.stages.study if model.stages else None])
    found = [name for name in used if clean(name).casefold() in _subject_columns(model)]
    for design in designs:
        trial = design.trial
        for name, wrapped in trial.variables.items():
            category = (wrapped or name in trial.categories) and name in trial.kinds
            if category and _identifies_subjects(trial.frame[name], trial.frame["_id"]):
                found.append(name)
        for bound in design.elements:
            settings = bound.term
            if getattr(settings.prior, "name", "") not in PRIORS_THAT_REPORT_NO_LABEL:
                if settings.group and labels_name_subjects(design, bound, groups=True):
                    found.append(settings.group)
                if labels_name_subjects(design, bound):
                    found.append(settings.element)
        if design.other_studies and len(trial.subjects) == 1:
            found.append("study")
    if found:
        raise InputError(
            f"These results cannot be written without patients' data: {found[0]!r} tells subjects "
            "apart, and the model's estimates are named after its values. Write them with the "
            "data, or give subjects their own effects with [subject_effects] instead."
        )


def _tables(design: Design) -> list[tuple[Table, str]]:
    """The visits and each table of attendance, with the header of its column of subjects."""
    model = design.model
    found = [(model.layout.file, model.layout.subject)]
    found += [
        (term.file, getattr(term, "subject", None) or model.layout.subject)
        for term in model.terms
        if hasattr(term, "file")
    ]
    return [(table, table.find(subject)) for table, subject in found]


def _distinctive_ids(designs: Iterable[Design]) -> set[str]:
    ids: set[str] = set()
    for design in designs:
        ids.update(design.trial.subjects)
        for table, subject in _tables(design):
            ids.update(map(as_label, table.frame[subject].dropna().unique()))
    return set(filter(_is_distinctive, ids))


def shareable_texts(texts: Iterable[str], designs: Collection[Design]) -> list[str]:
    """Each warning in its wording without patients' data.

    A private message that was made part of a longer text is found there and replaced. As a last
    guard, so is any id that can be recognised.
    """
    texts = list(texts)
    known = [*texts, *(text for design in designs for text in design.trial.cautions)]
    private = sorted((t for t in known if isinstance(t, PrivateMessage)), key=len, reverse=True)
    ids, found = sorted(_distinctive_ids(designs), key=len, reverse=True), []
    for text in texts:
        for message in private:
            text = text.replace(message, message.shareable)
        for one in ids:
            if _has_token(text, one):
                text = text.replace(one, "(a subject)")
        found.append(str(text))
    return found


def _may_name_subjects(column: str, model: Specification, designs: Collection[Design]) -> bool:
    """Whether a column holds ids or other labels that tell subjects apart, or cannot be checked.

    A staged fit that was opened without any data has only the column's name to go by.
    """
    name = clean(column).casefold()
    if name in _subject_columns(model):
        return True
    verdicts = [
        name not in {*table.measured, clean(model.layout.time).casefold()}
        and _identifies_subjects(table.frame[header], table.frame[subject])
        for design in designs
        for table, subject in _tables(design)
        for header in table.used
        if header.casefold() == name
    ]
    return any(verdicts) if verdicts else bool(designs)


def shareable_settings(spec: Spec, model: Specification, designs: Collection[Design]) -> Spec:
    """A model's sections without any setting's entries that name subjects."""
    ids = _distinctive_ids(designs)

    def shown(value: Any) -> bool:
        return not any(_has_token(as_label(value), one) for one in ids)

    def values_shown(value: Any) -> Any:
        if isinstance(value, dict):
            return {old: new for old, new in value.items() if shown(old) and shown(new)}
        return list(filter(shown, value)) if isinstance(value, list) else value

    def section(table: Any) -> Any:
        if isinstance(table, list):
            return [section(entry) for entry in table]
        table = dict(table)
        for setting in set(SETTINGS_BY_COLUMN) & set(table):
            if not isinstance(table[setting], dict):
                table[setting] = values_shown(table[setting])
            elif entries := {
                column: values_shown(value)
                for column, value in table.pop(setting).items()
                if not _may_name_subjects(column, model, designs)
                and (isinstance(value, dict | list) or shown(value))
            }:
                table[setting] = entries
        return table

    return {name: section(table) for name, table in spec.items()}


def shareable_model_file(model: Specification, designs: Collection[Design]) -> str:
    """The model file without the names of its data files, and without entries about subjects."""

    def role_only(source: Any, role: str, table: Mapping[str, Any]) -> str:
        return f"(the {role} table)"

    spec = map_sources(model.to_dict(), role_only)
    shared = shareable_settings(spec, model, designs)
    remark = "# Settings that name subjects are left out.\n" if shared != spec else ""
    return remark + write_toml(shared)
