"""Baseline characteristics by arm, from one row for each subject."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from stanmm.model.design import Design
from stanmm.report.document import Table
from stanmm.report.numbers import decimals_for, fixed
from stanmm.report.source import Source
from stanmm.report.subject_tables import Groups, of_study
from stanmm.report.without_data import FEWEST, WITHHELD, too_few
from stanmm.tables.labels import as_label, natural_order
from stanmm.trial.incomplete import MISSING
from stanmm.trial.kinds import Kind
from stanmm.trial.trial import Trial
from stanmm.trial.visits import shown

BASELINE_VISIT = re.compile(r"base|screen|(?<![a-z])(bl|pre)(?![a-z])|(?<![\d.])0(?![\d.])", re.I)
Rows = dict[str, list[str]]


def _as_categories(values: pd.Series, order: list[str] | None = None) -> pd.Series:
    labels = values.astype(object).map(as_label, na_action="ignore")
    levels = dict.fromkeys([*map(as_label, order or []), *natural_order(labels.dropna())])
    return labels.astype(pd.CategoricalDtype(list(levels)))


def _covariate(trial: Trial, name: str) -> pd.Series:
    """By subject, as it was recorded: without the stand-ins that the model uses for gaps."""
    rows = pd.concat([trial.frame, trial.scheduled])
    values = rows[name]
    if name in trial.categories:
        values = values.astype(object).mask(values == MISSING)
        if trial.table.has(name):  # the model lacks a level that only those without outcomes have
            unread = rows[name].isna().to_numpy()
            values[unread] = trial.table.labels(name).reindex(rows.index[unread]).to_numpy()
    elif indicator := trial.gaps.indicators.get(name):
        values = values.mask(rows[indicator] == 1)
    values = values.groupby(rows["_subject"].to_numpy()).first()
    if name in trial.categories or trial.variables[name] or values.dropna().isin((0, 1)).all():
        return _as_categories(values, [v for v in trial.categories.get(name, []) if v != MISSING])
    return values


def _first_outcome(source: Source, design: Design) -> Iterator[tuple[str, pd.Series]]:
    """The outcome at the first visit, if its label or its time says that it is a baseline."""
    trial, schedule = design.trial, design.trial.schedule
    if schedule is None or len(schedule.times) < 2 or trial.cross_sectional:
        return
    start = schedule.times[0]
    named = BASELINE_VISIT.search(shown(start, trial.visits)) if trial.visits else start <= 0
    if not named or trial.layout.arm_varies:
        return
    rows = trial.frame[schedule.visit_of(trial.time) == 0].set_index("_subject")
    values, name = rows["_y"] / rows["_trials"], source.names.averaged
    if "_grade" in rows:
        values = _as_categories(
            rows["_grade"], list(trial.frame.sort_values("_y")["_grade"].unique())
        )
    elif design.family.traits.ordered_categories or design.family.name == "bernoulli":
        values = _as_categories(values)
    elif design.model.options.trials:
        name = f"{name}, as a proportion"
    elif trial.censored.any():
        name = f"{name}, with censored values at their limits,"
    at = source.names.at(start, trial.visits)
    yield f"{name} at {at}", values.reindex(range(len(trial.subjects)))


def _of_categories(groups: Groups, values: pd.Series, data: bool) -> Rows:
    counts = {level: groups.count(values == level) for level in values.cat.categories}
    counts |= {MISSING: groups.count(values.isna())}
    return groups.of_categories({k: own for k, own in counts.items() if own.any()}, data)


def _of_numbers(groups: Groups, values: pd.Series, data: bool) -> Rows:
    each = [values[own].dropna() for own in groups.members]
    decimals = max(decimals_for(values.std()), int(values.std() < 100))
    recorded = next(
        (d for d in range(decimals + 1) if np.allclose(each[-1], each[-1].round(d), 0, 1e-9)),
        decimals,
    )

    def mean(own: pd.Series) -> str:
        spread = f" ({fixed(own.std(), decimals)})" if len(own) > 1 else ""
        return fixed(own.mean(), decimals) + spread

    def median(own: pd.Series) -> str:
        ends = ", ".join(fixed(end, recorded) for end in (own.min(), own.max()))
        return f"{fixed(own.median(), decimals)} ({ends})" if len(own) else ""

    def telling(own: pd.Series) -> bool:
        """A mean gives away the few who differ from everyone else, as well as a small group."""
        unusual = len(own) - own.value_counts().max() if len(own) else 0
        return too_few([len(own), unusual])

    rows = {"mean (SD)": [mean(own) for own in each]}
    if data:
        rows["median (range)"] = [median(own) for own in each]
    elif any(map(telling, each)):
        rows["mean (SD)"][:-1] = [WITHHELD] * len(groups.labels)
        rows = {} if telling(each[-1]) else rows
    if rows and values.isna().any():
        lacking = groups.of_categories({MISSING: groups.count(values.isna())}, data)
        rows |= lacking or {MISSING: [WITHHELD] * len(each)}
    return rows


def baseline_table(source: Source, study: str) -> Table:
    design = source.studies[study].design
    trial, groups, rows = design.trial, Groups(source, design.trial), []
    names = [n for n in trial.of_kind(Kind.BASELINE) if n not in trial.gaps.indicators.values()]
    variables = [(source.names.column(name), _covariate(trial, name)) for name in names]
    for label, values in [*variables, *_first_outcome(source, design)]:
        describe = _of_categories if values.dtype == "category" else _of_numbers
        own = describe(groups, values, source.data) or {"": [WITHHELD] * len(groups.names)}
        rows += [[label, statistic, *cells] for statistic, cells in own.items()]
    headings = [f"{name} (n = {n:,})" for name, n in zip(groups.names, groups.sizes, strict=True)]
    note = "Each subject in the analysis counts once, with or without an outcome."
    note = f"{note} {source.rescaled(study)}".strip()
    if not source.data:
        note += f" Figures that would rest on fewer than {FEWEST} subjects are withheld."
    frame = pd.DataFrame(rows, columns=["Characteristic", "Level or statistic", *headings])
    return Table(f"Baseline characteristics{of_study(study)}", frame, note, 2)
