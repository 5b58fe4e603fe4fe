"""From a table to a draft. Each choice narrows the next: rows, subject, time, arm, outcome."""

from pathlib import Path

import pandas as pd

from stanmm.cli.starter import arms, baseline, names, outcomes, rows, subjects, times
from stanmm.cli.starter.analysis import Plan, on_link_scale, quoted, write_analysis
from stanmm.cli.starter.choices import Choices, as_argument
from stanmm.cli.starter.columns import Column, Columns
from stanmm.cli.starter.draft import Draft
from stanmm.cli.starter.families import settle_family
from stanmm.common.paths import relative_path
from stanmm.errors import InputError, listing
from stanmm.tables import read_table
from stanmm.tables.joining import join_subjects


def _roles(draft: Draft) -> tuple[Columns, Column | None, Column | None, Column | None]:
    """The columns of the rows kept so far, and the subject, time and arm among them."""
    columns = Columns(draft.table)
    subject, time, arm = (columns.get(draft.data.get(r, "")) for r in ("subject", "time", "arm"))
    return columns, subject, time, arm


def _settle_time(draft: Draft, choices: Choices) -> None:
    columns, subject, _, _ = _roles(draft)
    if not (time := times.choose_time(columns, subject, choices)):
        return
    draft.data["time"] = time.name
    visits = times.read_schedule(columns, time, subject)
    off = visits.off_plan() if time.name not in draft.kept else []
    unplaced = time.name.casefold().startswith("avisit") and time.labels.isna().any()
    if (off or unplaced) and (planned := [label for label in visits.times if label not in off]):
        left_out = listing(
            [*dict.fromkeys(map(visits.titles.get, off)), *["(empty)"] * bool(unplaced)]
        )
        why = f"These are not planned visits, and are left out: {left_out}."
        columns = draft.keep(time.name, planned, why)
    if subject:
        rows.keep_one_row_a_visit(draft, columns, subject.name, time.name, choices)


def _settle_arm(draft: Draft, choices: Choices) -> None:
    columns, subject, time, _ = _roles(draft)
    if not (arm := arms.choose_arm(columns, subject, time, choices)):
        return
    assigned = [level for level in arm.levels if not names.UNASSIGNED.fullmatch(level)]
    if assigned and assigned != arm.levels and arm.name not in draft.kept:
        arm = draft.keep(arm.name, assigned, "Those who had no arm are left out.")[arm.name]
    draft.data |= {"arm": arm.name, "reference": arms.choose_reference(arm, choices)}


def _adjust_for(draft: Draft, plan: Plan, column: Column | None, subject: Column | None) -> None:
    if not column:
        return
    plan.baseline = on_link_scale(column.name, plan.family, column.values.min())
    known = column.codes.groupby(subject.codes).count() > 0 if subject else column.codes.notna()
    if not known.all():
        draft.model["missing_covariates"] = "indicator"
        draft.notes.append(f"{(~known).sum()} subjects lack {column.name}, and get an indicator.")


def _offer_baseline(plan: Plan, first: str, choices: Choices) -> None:
    if plan.visit and not (plan.baseline or plan.common_start or "baseline" in choices.given):
        choices.remarks.append(
            "The model is not adjusted for baseline. If the arms were randomised after the visit "
            f"{first}, remove the model file and run init with --baseline {as_argument(first)}."
        )


def _paired(seen: pd.DataFrame) -> bool:
    """Whether every two columns are true together on two rows or more."""
    return bool(((seen.astype(int).T @ seen.astype(int)) > 1).all(axis=None))


def _one_row_each(draft: Draft, choices: Choices) -> Plan:
    columns, subject, time, arm = _roles(draft)
    measure = outcomes.choose_measure(columns, (subject, time, arm), not time, choices)
    for given in columns.called(choices.given.get("baseline", "").casefold()):
        if given.name in measure.visits and len(measure.visits) > 1:
            measure = measure.from_baseline(given.name)
    parts = [columns[name] for name in measure.visits]
    family = settle_family(draft, measure.name, parts, columns, choices)
    plan = Plan(quoted(measure.name), family, len(columns.table.frame), len(parts))
    if len(parts) > 1:
        clock = outcomes.unused(measure.unit, [*columns, measure.name])
        draft.data |= {"time": clock, "wide": {measure.name: measure.visits}}
        plan.time, plan.paired = clock, _paired(pd.concat([p.codes.notna() for p in parts], axis=1))
        plan.visit = f"C({clock})" * (len(parts) <= times.MOST_VISITS and not choices.trend)
        draft.after_baseline = f"0 + I({clock} > 0)"
    elif not subject:
        if time:
            raise InputError(f"{draft.table.source} needs a column of ids. Number its rows in one.")
        draft.data["wide"] = {measure.name: measure.visits}
        draft.data["time"] = outcomes.unused("visit", list(columns))
        draft.notes.append("The table has no ids, so it is read with wide, which numbers its rows.")
    elif time:
        visits = times.read_schedule(columns, time, subject)
        draft.data |= {"visits": list(visits.times)} if visits.listed else {}
        plan.time = quoted(time.name)
        plan.visit = plan.time if visits.labelled else f"C({plan.time})"
    steady, known = columns.besides(subject, time, arm, *parts), [*filter(None, [measure.baseline])]
    if not choices.trend or "baseline" in choices.given:
        name, earlier = measure.name, measure.earlier
        column = baseline.choose_baseline(columns, steady, name, known, choices, earlier)
        _adjust_for(draft, plan, column, None)
    if arm and len(parts) > 1:
        _offer_baseline(plan, parts[0].name, choices)
    return plan


def _row_for_each_visit(draft: Draft, choices: Choices) -> Plan:
    columns, subject, time, arm = _roles(draft)
    assert subject and time
    outcome = outcomes.choose_repeated_outcome(columns, subject, time, arm, choices)
    visits = times.read_schedule(columns, time, subject)
    planned = times.is_planned(time, subject.count)
    column, start = baseline.settle_baseline(draft, visits, subject, time, arm, outcome, choices)

    columns = Columns(draft.table)
    subject, time, outcome = (columns[c.name] for c in (subject, time, outcome))
    order = [label for label in visits.times if label in time.levels]
    draft.data |= {"visits": order} if visits.listed else {}
    if planned and any(visits.titles[label] != label for label in order):
        titles = listing((f"{label} is {visits.titles[label]}" for label in order), len(order))
        draft.notes.append(f"In {time.name}, {titles}.")
    family = settle_family(draft, outcome.name, [outcome], columns, choices)
    measured = time.labels[outcome.codes.notna()]
    when = measured.map(visits.times) if visits.times and not time.dated else measured
    most = int(when.groupby(subject.codes).nunique().max())
    plan = Plan(quoted(outcome.name), family, subject.count, most)
    plan.paired = planned and _paired(pd.crosstab(subject.codes, when) > 0)
    plan.time = quoted(time.name) if when.nunique() > 1 else ""
    if (planned or visits.labelled) and not choices.trend:
        plan.visit = plan.time if visits.labelled else f"C({plan.time})"
    plan.slopes = not (plan.visit or choices.trend or visits.labelled) and most > 2
    if order:
        origin = start or order[0]
        later = f"!= {origin!r}" if visits.labelled else f"> {visits.times[origin]:g}"
        draft.after_baseline = f"0 + I({quoted(time.name)} {later})"
        if start and arm and (baseline.named_visit(visits, columns, choices) or arms.assigned(arm)):
            plan.common_start = f"{plan.time} {later}"
    _adjust_for(draft, plan, columns[column.name] if column else None, subject)
    if arm and len(order) > 1 and not arm.varies_in(subject):
        _offer_baseline(plan, start or order[0], choices)
    return plan


def _add_arm(draft: Draft, plan: Plan) -> None:
    columns, subject, time, arm = _roles(draft)
    if not arm:
        return
    cluster = arms.assigned_by(columns, arm, time)
    if cluster and subject and cluster.same_as(subject):
        cluster = None
    plan.arm, plan.cluster = quoted(arm.name), quoted(cluster.name) if cluster else ""
    # One damaged cell is no crossover: `check` will name it.
    if time and (unit := cluster or subject) and arm.varies_in(unit) > 1 / 4:
        plan.arm_varies = draft.data["arm_varies"] = True
        if arm.same_as(time):  # the table has no periods, only the treatments under two names
            plan.time, plan.visit, plan.slopes = "", "", False
        elif time.count <= times.MOST_VISITS:
            plan.visit, plan.slopes = f"C({quoted(time.name)})", False


def draft_model(data: Path, folder: Path, sheet: str | None, choices: Choices) -> Draft:
    """`folder` is where the model file will be."""
    draft = Draft(read_table(data, sheet=sheet), {"file": relative_path(data, folder)})
    draft.data |= {"sheet": sheet} if sheet else {}
    columns = Columns(draft.table)
    if subject := subjects.choose_subject(columns, choices):
        draft.data["subject"] = subject.name
    if path := choices.subjects or subjects.subject_file(data, columns):
        if not subject:
            raise InputError("--subjects is joined on the subjects' ids. Name them with --subject.")
        draft.table = join_subjects(draft.table, read_table(path), subject.name)
        draft.data["subjects"] = relative_path(path, folder)
    for name, values in choices.keep.items():
        draft.keep(name, values)
    rows.keep_one_instrument(draft, subject, choices)
    rows.keep_one_parameter(draft, Columns(draft.table), choices)
    _settle_time(draft, choices)
    _settle_arm(draft, choices)
    _, subject, time, _ = _roles(draft)
    repeated = subject and time and not subject.unique
    plan = (_row_for_each_visit if repeated else _one_row_each)(draft, choices)
    _add_arm(draft, plan)
    write_analysis(draft, plan)
    choices.refuse_unused()
    return draft
