"""Guesses a first model file from a table of visits."""

import contextlib
import os
import re
from pathlib import Path

import tomli_w

from stanmm.errors import InputError
from stanmm.tables import Table, read_table
from stanmm.tables.labels import natural_order

HINTS = {
    "subject": r"subj|patient|person|client|participant|(^|[_ ])id$|^p?id",
    "time": r"time|day|week|month|year|visit|wave|date",
    "arm": r"arm|treat|trt|condition|intervention|plan|group",
}
CONTROL = r"control|placebo|usual|standard|sham|wait|none|^(uc|tau|soc|0)$"
TEMPLATE = """\
# A model file for stanmm. The columns and the family are guesses: check each one.
# Paths start from this file's folder. `stanmm check` says what was understood.

[data]
{data}
[model]
{model}# Families: gaussian, two_part, bernoulli, binomial, fractional.
# Priors are scaled to the data. Presets: priors = "growcurves", "paddock" or "ghosh_albert".

# The times at which arms are compared; by default, those of the visits.
# [effects]
# times = [3, 6]

# Each subject's own level. "1 + time" adds a slope, and prior = "dp" finds clusters.
{effects}[subject_effects]
{effects}formula = "1"
{effects}prior = "normal"

# Effects of the sessions attended, from a table with a row for each subject and session.
# [[membership]]
# file = "attendance.csv"
# element = "session"
# group = "group"
# prior = "car"
# formula = "{after}"  # starts after the first visit; "1" would shift the baseline too

# A smooth curve over time for each arm.
# [[spline]]
"""


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _outcome(table: Table, candidates: list[str], subject: str) -> tuple[str, str]:
    """The last numeric column that changes within subjects, and the family that suits it."""
    found = []
    for name in candidates:
        with contextlib.suppress(InputError):
            values = table.numbers(name).dropna()
            if values.nunique() > 1:
                found.append(
                    (values.groupby(table.frame[subject]).nunique().max() > 1, name, values)
                )
    if not found:
        raise InputError(f"{table.source} has no column of numbers that could be the outcome.")
    _, name, values = max(reversed(found), key=lambda entry: entry[0])
    if values.isin([0, 1]).all():
        return name, "bernoulli"
    if values.between(0, 1).all():
        return name, "fractional"
    return name, "two_part" if values.min() == 0 and (values == 0).mean() > 0.15 else "gaussian"


def _after_baseline(table: Table, roles: dict[str, str]) -> str:
    """A formula for effects that are zero at the first time."""
    first = 0.0
    with contextlib.suppress(InputError):
        first = table.times(roles["time"], table.frame[roles["subject"]]).min()
    return f"0 + I({_quoted(roles['time'])} > {first:g})"


def starter_file(data: Path, target: Path, sheet: str | None) -> str:
    table = read_table(data, sheet=sheet)
    left, roles = list(table.frame.columns), dict[str, str]()
    if len(left) < 3:
        raise InputError(f"{table.source} needs columns for the subject, the time and the outcome.")
    for role, hint in HINTS.items():
        named = [name for name in left if re.search(hint, name, re.IGNORECASE)]
        if role == "arm":
            steady = table.frame.groupby(roles["subject"]).nunique().max() == 1
            few = [name for name in left if steady[name] and 1 < table.frame[name].nunique() <= 8]
            named = [name for name in named if name in few]
        if options := named or (left if role != "arm" else []):
            roles[role] = options[0]
            left.remove(options[0])
    outcome, family = _outcome(table, left, roles["subject"])
    settings = {"file": Path(os.path.relpath(data, target.absolute().parent)).as_posix(), **roles}
    if "arm" in roles:
        arms = natural_order(table.labels(roles["arm"]).dropna())
        settings["reference"] = next(
            (a for a in arms if re.search(CONTROL, a, re.IGNORECASE)), arms[0]
        )
    terms = " * ".join(_quoted(roles[role]) for role in ("arm", "time") if role in roles)
    return TEMPLATE.format(
        data=tomli_w.dumps(settings | ({"sheet": sheet} if sheet else {})),
        model=tomli_w.dumps({"formula": f"{_quoted(outcome)} ~ {terms}", "family": family}),
        after=_after_baseline(table, roles),
        effects="# " if family == "fractional" else "",
    )
