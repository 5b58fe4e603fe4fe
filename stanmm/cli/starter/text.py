"""A draft as the text of a model file."""

import hashlib
import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from stanmm.cli.starter.choices import Choices
from stanmm.cli.starter.draft import Draft
from stanmm.families import FAMILIES
from stanmm.tables.labels import NUMBER, as_label, as_toml

WIDTH = 98
SEAL = re.compile(r"# Until you edit this file, stanmm init may replace it \((\w+)\)\.\n")
HEAD = """\
# A model file for stanmm. Paths start from this file's folder.
# `stanmm check` says what was understood.
"""
PRIORS = """\
# Priors are scaled to the data. Presets: priors = "growcurves", "paddock", "ghosh_albert", "huh".
"""
SUBJECT_EFFECTS = (
    '# Each subject\'s own level. "1 + time" adds a slope, and prior = "dp" finds clusters.\n'
)
RESIDUAL = "# With the visits as categories, this gives the MMRM. Use it or [subject_effects].\n"
AFTER = '# formula = {}  # starts after the first visit; "1" would shift the baseline too\n'
OPTIONAL = """\
# The times at which arms are compared; by default, those of the visits.
# [effects]
# times = [3, 6]

# A smooth curve over time for each arm, where time is a number in the formula.
# [[spline]]

# Effects of the sessions attended, from a table with a row for each subject and session.
# [[membership]]
# file = "attendance.csv"
# element = "session"
# group = "group"
# prior = "car"
"""


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _comments(texts: Iterable[str]) -> str:
    lines = (line for text in texts for line in textwrap.wrap(_printable(text), WIDTH))
    return "".join(f"# {line}\n" for line in lines)


def _section(name: str, settings: Mapping[str, Any], prefix: str = "") -> str:
    lines = [f"[{name}]", *(f"{key} = {as_toml(value)}" for key, value in settings.items())]
    return "".join(f"{prefix}{line}\n" for line in lines)


def _term(draft: Draft, name: str, otherwise: Mapping[str, str]) -> str:
    return _section(name, draft.terms.get(name, otherwise), "" if name in draft.terms else "# ")


def _undecided(choices: Choices) -> str:
    by_flag: dict[str, list[str]] = {}
    for question in choices.undecided:
        by_flag.setdefault(question.flag, []).extend(question.candidates)
    texts = {question.flag: question.text for question in choices.undecided}
    lines = [f"{_comments([texts[flag]])}{flag} = {as_toml(by_flag[flag])}\n" for flag in by_flag]
    return (
        "# The table does not settle these choices, so `stanmm check` refuses this file.\n"
        "# Run init again with a flag for each, as in:\n"
        f"#   {_printable(choices.example())}\n"
        "# The draft below takes the first of each list. If that is right, delete this section.\n"
        f"[undecided]\n{''.join(lines)}"
    )


def _as_typed(labels: list[str]) -> Any:
    """Numbers without quotes, and one value without brackets."""
    plain = all(NUMBER.fullmatch(label) and as_label(float(label)) == label for label in labels)
    values = [float(label) if plain else label for label in labels]
    return values[0] if len(values) == 1 else values


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def is_untouched_draft(text: str) -> bool:
    """Whether this is a file with undecided choices, just as it was written."""
    seal = SEAL.search(text)
    return seal is not None and seal[1] == _digest(SEAL.sub("", text))


def as_text(draft: Draft, choices: Choices) -> str:
    keep = {name: _as_typed(labels) for name, labels in draft.kept.items()}
    families = _comments([f"The family is a guess. The choices: {', '.join(FAMILIES)}."])
    after = AFTER.format(as_toml(draft.after_baseline)) if draft.after_baseline else ""
    parts = [
        HEAD,
        _undecided(choices) if choices.undecided else "",
        _comments(draft.notes + choices.remarks)
        + _section("data", draft.data | ({"keep": keep} if keep else {})),
        _section("model", draft.model) + families + PRIORS,
        RESIDUAL + _term(draft, "residual", {"correlation": "unstructured"}),
        SUBJECT_EFFECTS + _term(draft, "subject_effects", {"formula": "1", "prior": "normal"}),
        OPTIONAL + after,
    ]
    text = "\n".join(filter(None, parts))
    if not choices.undecided:
        return text
    text += "\n"
    return f"{text}# Until you edit this file, stanmm init may replace it ({_digest(text)}).\n"
