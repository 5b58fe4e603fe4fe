"""Guesses a first model file from a table of visits."""

import contextlib
import re
from pathlib import Path
from typing import Any

import tomli_w

from stanmm.cli.outcomes import EXPOSURE, guess_outcome
from stanmm.common.paths import relative_path
from stanmm.errors import InputError
from stanmm.tables import Table, exports, read_table
from stanmm.tables.clock import read_times
from stanmm.tables.labels import as_toml
from stanmm.trial.visits import visit_times

HINTS = {
    "subject": r"subj|patient|person|client|participant|(^|[_ ])id$|^p?id",
    "time": r"time|day|week|month|year|visit|wave|date|period",
    "arm": r"arm|treat|trt|condition|intervention|plan|group|drug|dose",
}
STANDARD = {
    "subject": ("usubjid", "record_id", "subjid"),
    "time": ("avisitn", "redcap_event_name", "ady"),
    "arm": ("trtp", "trt01p", "trta", "trt01a"),
}
# What REDCap and Qualtrics add to every export
BOOKKEEPING = re.compile(
    r"redcap_.*|.*_(complete|timestamp)|(start|end|recorded)date|status|ipaddress|progress|"
    r"duration \(in seconds\)|finished|responseid|recipient.*|location(lat|long)itude|"
    r"distributionchannel|userlanguage|q_.*",
    re.IGNORECASE,
)
TREATMENT = r"arm|treat|trt|^drug$"
CROSSED = r"(study|assigned|planned)?[_ .]?(arm|treat(ment|ed)?|trt|drug)"
CLUSTER = r"clinic|site|cent(re|er)|hospital|ward|school|cluster|practice|village"
CONTROL = r"control|placebo|usual|standard|sham|wait|none|^(uc|tau|soc|0)$"
AFTER = '# formula = "{}"  # starts after the first visit; "1" would shift the baseline too\n'
TEMPLATE = """\
# A model file for stanmm. The columns and the family are guesses: check each one.
# Paths start from this file's folder. `stanmm check` says what was understood.

[data]
{data}
[model]
{model}# Families: gaussian, lognormal, two_part, bernoulli, binomial, fractional, poisson,
# negative_binomial, ordinal.
# Priors are scaled to the data. Presets: priors = "growcurves", "paddock", "ghosh_albert", "huh".

# The times at which arms are compared; by default, those of the visits.
# [effects]
# times = [3, 6]

# Each subject's own level. "1 + time" adds a slope, and prior = "dp" finds clusters.
{effects}[subject_effects]
{effects}formula = "1"
{effects}prior = "normal"

# For the MMRM, use this in place of [subject_effects], with time as categories in the formula.
# [residual]
# correlation = "unstructured"

# Effects of the sessions attended, from a table with a row for each subject and session.
# [[membership]]
# file = "attendance.csv"
# element = "session"
# group = "group"
# prior = "car"
{after}
# A smooth curve over time for each arm.
# [[spline]]
"""


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _after_baseline(table: Table, roles: dict[str, str], visits: list[Any] | None) -> str:
    """A formula for effects that are zero at the first time."""
    for label in visit_times(table, roles["time"], visits):
        return f"0 + I({_quoted(roles['time'])} != {label!r})"
    first = 0.0
    with contextlib.suppress(InputError):
        first = read_times(table, roles["time"], table.frame[roles["subject"]]).min()
    return f"0 + I({_quoted(roles['time'])} > {first:g})"


def _arm_columns(table: Table, subject: str, named: list[str]) -> list[str]:
    """Those of the columns with a likely name that could hold the arm, the likeliest first."""
    named = [name for name in named if 1 < table.frame[name].nunique() <= 8]
    changes = table.frame.groupby(subject)[named].nunique() > 1
    steady = [name for name in named if not changes[name].any()]
    # In a crossover trial nearly everyone changes treatment, and a group is a sequence.
    crossing = [
        n for n in named if changes[n].mean() > 0.5 and re.fullmatch(CROSSED, n, re.IGNORECASE)
    ]
    first = [name for name in steady if re.search(TREATMENT, name, re.IGNORECASE)]
    return first or crossing or steady or named


def _roles(table: Table) -> tuple[dict[str, str], list[str]]:
    """The columns of subject, time and arm, and the columns that are left."""
    headers = {column.casefold(): column for column in table.frame.columns}
    left, roles = [c for c in table.frame.columns if not BOOKKEEPING.fullmatch(c)], dict[str, str]()
    for role, hint in HINTS.items():
        named = [name for name in left if re.search(hint, name, re.IGNORECASE)]
        if role == "time" and not table.frame[roles["subject"]].duplicated().any():
            named = [name for name in left if re.search("period|step|wave", name, re.IGNORECASE)]
            if not named:
                continue
        named.sort(key=lambda name: bool(EXPOSURE.fullmatch(name)))
        standard = [headers[name] for name in STANDARD[role] if name in headers]
        if role == "subject" and "redcap_event_name" in headers:
            standard = left[:1]
        if role == "time" and standard and BOOKKEEPING.fullmatch(standard[0]):
            standard = [n for n in named if re.fullmatch(hint, n, re.IGNORECASE)] + standard
        if role == "arm":
            named = _arm_columns(table, roles["subject"], named)
        if options := standard or named or (left if role != "arm" else []):
            roles[role] = options[0]
            left = [name for name in left if name != options[0]]
        elif role != "arm":
            raise InputError(f"{table.source} has no column that could be the {role}.")
    return roles, left


def _keep(table: Table, roles: dict[str, str]) -> dict[str, str]:
    """One parameter, its observed rows, and one row at each visit."""
    keep = {}
    for column in table.frame.columns:
        if column.casefold() in ("paramcd", "dtype"):
            counts = exports.cells_of(table, column).value_counts()
            if column.casefold() == "paramcd" and len(counts) > 1:
                keep[column] = str(counts.index[0])
            elif "" in counts and any(exports.IMPUTED.search(kind) for kind in counts.index):
                keep[column] = ""
    if "time" not in roles:
        return keep
    kept = table.where(keep, "keep")
    return keep | exports.rows_to_keep(kept, kept.frame[[roles["subject"], roles["time"]]].dropna())


def _visits(table: Table, time: str) -> dict[str, list[str]]:
    """Visit labels as they first appear, where nothing else gives their order."""
    try:
        visit_times(table, time, None)
    except InputError:
        return {"visits": list(table.labels(time).dropna().unique())}
    return {}


def _arm_varies_in(table: Table, roles: dict[str, str], columns: list[str]) -> bool:
    groups = table.labels(roles["arm"]).groupby([table.frame[name] for name in columns])
    return bool(groups.nunique().max() > 1)


def _assigned_by(table: Table, roles: dict[str, str], left: list[str]) -> str | None:
    """A column of clinics, where all in a clinic at one time have the same arm."""
    when = [roles["time"]] if "time" in roles else []
    for name in left:
        named = re.search(CLUSTER, name, re.IGNORECASE) and table.frame[name].nunique() > 3
        if named and not _arm_varies_in(table, roles, [name, *when]):
            return name
    return None


def starter_file(data: Path, target: Path, sheet: str | None) -> str:
    table = read_table(data, sheet=sheet)
    if table.shape[1] < 3:
        raise InputError(f"{table.source} needs columns for the subject, the time and the outcome.")
    roles, left = _roles(table)
    keep = _keep(table, roles)
    table = table.where(keep, "keep")
    analysed = [name for name in left if name.casefold() == "aval"]
    outcome, family = guess_outcome(table, analysed or left, roles["subject"])
    settings: dict[str, Any] = {"file": relative_path(data, target.absolute().parent), **roles}
    terms = " * ".join(_quoted(roles[role]) for role in ("arm", "time") if role in roles)
    if "arm" in roles:
        arms = table.in_order(roles["arm"], table.labels(roles["arm"]).dropna())
        settings["reference"] = next(
            (a for a in arms if re.search(CONTROL, a, re.IGNORECASE)), arms[0]
        )
        cluster = _assigned_by(table, roles, [name for name in left if name != outcome])
        if "time" in roles and _arm_varies_in(table, roles, [cluster or roles["subject"]]):
            settings["arm_varies"] = True
            terms = f"{_quoted(roles['arm'])} + C({_quoted(roles['time'])})"
        terms += f" + (1 | {_quoted(cluster)})" if cluster else ""
    settings |= _visits(table, roles["time"]) if "time" in roles else {}
    once = not table.frame[roles["subject"]].duplicated().any()
    return TEMPLATE.format(
        data=tomli_w.dumps(settings | ({"sheet": sheet} if sheet else {}))
        + (f"keep = {as_toml(keep)}\n" if keep else ""),
        model=tomli_w.dumps({"formula": f"{_quoted(outcome)} ~ {terms or 1}"} | family),
        after="" if once else AFTER.format(_after_baseline(table, roles, settings.get("visits"))),
        effects="# " if family["family"] == "fractional" or once else "",
    )
