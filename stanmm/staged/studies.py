"""Splits a series of trials into studies that share their names for things."""

from dataclasses import replace
from typing import Any

import pandas as pd

from stanmm.errors import InputError, Problems, listing, suggest
from stanmm.formula.parsing import Formula, split_formula
from stanmm.model.design import Design, OtherStudies
from stanmm.model.indicators import factor_text
from stanmm.model.specification import Specification
from stanmm.priors.coefficients import refuse_unknown
from stanmm.staged.ranges import outcome_columns, stretch
from stanmm.tables import Table
from stanmm.tables.labels import as_label, label_among, natural_order
from stanmm.terms.stages import Stages

POOLED = "pooled"
Levels = dict[str, list]


def _split(model: Specification, stages: Stages, done: list[str]) -> dict[str, Table]:
    if stages.files:
        tables = dict(stages.files)
    elif stages.study:
        table = model.layout.file
        labels = table.require(stages.study, table.labels(stages.study))
        tables = {
            label: table.rows(labels == label) for label in table.in_order(stages.study, labels)
        }
    else:
        raise InputError('[stages] needs study = "column", or files with a table for each study.')
    order = [as_label(label) for label in stages.order or tables]
    order = [label for label in order if label not in done or label in tables]
    problems = [
        f"[stages]: order names {label!r}, which has no rows. {suggest(label, tables)}"
        for label in order
        if label not in tables
    ]
    if left_out := [label for label in tables if label not in order]:
        problems.append(f"[stages]: order lacks {listing(left_out)}. Add it, or remove its rows.")
    if twice := {label for label in order if (order + done).count(label) > 1}:
        problems.append(f"Study {listing(sorted(twice))} would be counted twice. Add each once.")
    if POOLED in tables:
        problems.append(f"A study cannot be called {POOLED!r}. Rename it.")
    if problems:
        raise InputError(*problems)
    return {
        label: replace(
            tables[label],
            frame=tables[label].frame.copy(),
            notes=list(tables[label].notes),
            warnings=list(tables[label].warnings),
        )
        for label in order
    }


def _add_interventions(table: Table, arm: str | None, interventions: dict[str, list[str]]) -> None:
    if arm is None:
        raise InputError("[stages]: interventions needs arm, the column of arms, in [data].")
    arms = table.require(arm, table.labels(arm))
    unknown = ~arms.isin(list(interventions))
    table.refuse(
        arm,
        unknown,
        f"arm {listing(arms[unknown].unique())} is not in interventions. List what it holds, "
        "or [] for a control arm.",
    )
    for name in dict.fromkeys(name for names in interventions.values() for name in names):
        if table.has(name):
            raise InputError(
                f"{table.source} has a column {name!r}, which interventions would replace. "
                "Rename one."
            )
        holds = {label: float(name in names) for label, names in interventions.items()}
        table.frame[name] = arms.map(holds).astype(object)


def _as_contrasts(text: str, time: str) -> str:
    """A right-hand side with time as categories."""
    formula, terms = Formula(text), ["0"]
    for term in formula.parsed:
        factors = []
        for factor in term.factors:
            text = factor_text(factor)
            if factor.eval_method.value == "lookup":
                factors.append(f"C({text})" if factor.expr.casefold() == time.casefold() else text)
                continue
            inner = Formula(f"{{{factor.expr}}}").variables
            if any(v.casefold() == time.casefold() and not wrapped for v, wrapped in inner.items()):
                raise InputError(
                    f'time = "contrasts" cannot take {factor.expr}. Write {time} alone.'
                )
            factors.append(text)
        terms.append(":".join(factors))
    return " + ".join(terms)


def _study_model(
    model: Specification, stages: Stages, label: str, table: Table, stretched: list[str]
) -> Specification:
    """One study's own model. `stretched` names the covariates on the outcome's scale."""
    spec = model.to_dict()
    del spec["stages"]
    spec["data"]["file"] = table
    outcome, right = split_formula(model.options.formula)
    if stages.interventions is not None:
        _add_interventions(table, model.layout.arm, stages.interventions)
    if label in (stages.ranges or {}):
        assert stages.ranges and stages.common_range
        columns = [next(iter(outcome.variables)), *stretched]
        stretch(table, columns, stages.ranges[label], stages.common_range)
    if stages.time == "contrasts":
        options = spec["model"]
        options["formula"] = (
            f"{outcome.text[4:].strip()} ~ {_as_contrasts(right.text, model.layout.time)}"
        )
        for key in {"positive_formula", "amount_formula"} & set(options):
            options[key] = _as_contrasts(options[key], model.layout.time)
    if stages.pooling == "hierarchical":
        spec["model"].pop("coefficients", None)  # these priors belong on the common means
    return type(model).from_dict(spec)


def _merged(orders: list[list[str]]) -> list[str]:
    """The studies' labels in natural order, unless a study declares another."""
    declared = sorted((o for o in orders if o != natural_order(o)), key=len, reverse=True)
    rest = natural_order(label for order in orders for label in order)
    return list(dict.fromkeys([*(label for order in declared for label in order), *rest]))


def _arm_levels(
    model: Specification, stages: Stages, tables: dict[str, Table], earlier: list[str]
) -> list[str]:
    """Every study's arms, with the reference or the control arms first."""
    layout = model.layout
    if layout.arm is None:
        return ["all"]
    name = layout.arm
    arms = _merged([table.in_order(name, table.labels(name).dropna()) for table in tables.values()])
    first = [arm for arm in arms if (stages.interventions or {}).get(arm) == []]
    if layout.reference is not None:
        first.insert(0, label_among(layout.reference, arms + earlier))
        if first[0] not in arms + earlier:
            raise InputError(
                f"No study has the reference arm {first[0]!r}. {suggest(first[0], arms)}"
            )
    controls = [arm for arm in first if stages.interventions]
    return list(dict.fromkeys([*earlier[:1], *controls, *earlier, *first, *arms]))


def levels_of(design: Design) -> Levels:
    """The categories of each variable that has them, in order."""
    trial = design.trial
    found: Levels = {"_arm": trial.arms} | trial.categories
    for name, wrapped in trial.variables.items():
        if wrapped and trial.frame[name].dtype.kind == "f":
            found[name] = sorted(trial.frame[name].unique().tolist())
    return found


def _shared_levels(designs: dict[str, Design], earlier: Levels) -> Levels:
    levels = {name: list(values) for name, values in earlier.items()}
    own = {label: levels_of(design) for label, design in designs.items()}
    for name in {name for found in own.values() for name in found} - {"_arm"}:
        values: list[Any] = [value for found in own.values() for value in found.get(name, [])]
        kinds = {isinstance(value, str) for value in values + levels.get(name, [])}
        if len(kinds) > 1 or any(name not in found for found in own.values()):
            raise InputError(f"{name} holds numbers in one study and text in another. Recode it.")
        orders = [found[name] for found in own.values()]
        ordered = _merged(orders) if True in kinds else sorted(set(values))
        levels[name] = list(dict.fromkeys(levels.get(name, []) + ordered))
    return levels


def study_designs(
    model: Specification, earlier: Levels | None = None, done: list[str] | None = None
) -> tuple[dict[str, Design], Levels]:
    """Each study's design in order, with the categories of all studies so far."""
    stages, done = model.stages, done or []
    assert stages is not None
    tables, problems = _split(model, stages, done), Problems()
    for label in set(stages.ranges or {}) - {*tables, *done}:
        problems.add(f"[stages]: ranges names no study {label!r}. {suggest(label, tables)}")
    levels, stretched = dict(earlier or {}), outcome_columns(model, tables)
    levels["_arm"] = _arm_levels(model, stages, tables, levels.get("_arm", []))
    subject, designs = model.layout.subject, {}
    everyone = list(
        pd.concat([table.labels(subject) for table in tables.values()]).dropna().unique()
    )
    for label, table in tables.items():
        with problems.gather():
            own = _study_model(model, stages, label, table, stretched.names)
            designs[label] = Design(own, OtherStudies({"_arm": levels["_arm"]}, everyone))
    problems.raise_any()
    levels = _shared_levels(designs, levels)
    final = {label: Design(d.model, OtherStudies(levels, everyone)) for label, d in designs.items()}
    _check_prior_names(model, final)
    next(iter(final.values())).trial.cautions[:0] = stretched.warnings
    return final, levels


def inferred_settings(model: Specification, done: list[str]) -> dict[str, Any]:
    """What these studies' data settled of `[stages]`, so that later studies are read alike."""
    assert model.stages is not None
    found = outcome_columns(model, _split(model, model.stages, done))
    return {"outcome_columns": found.names} if found.names and found.settled else {}


def _check_prior_names(model: Specification, designs: dict[str, Design]) -> None:
    parts = [fixed for design in designs.values() for fixed in design.fixed]
    names = [p + name for f in parts for name in f.matrix.names for p in ("", f.part.prefix)]
    refuse_unknown(model.options.coefficients, names)
