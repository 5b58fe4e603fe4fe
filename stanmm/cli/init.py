"""The command `stanmm init`: its flags, and its questions at a terminal."""

import argparse
import sys
from pathlib import Path

from stanmm.cli.starter import starter_file
from stanmm.cli.starter.choices import NONE, Choices, Question, as_argument
from stanmm.cli.starter.text import is_untouched_draft
from stanmm.common.files import replacing
from stanmm.errors import InputError

CHOICES = {
    "subject": ("COLUMN", f"the subjects' ids, or {NONE} if each row is another subject"),
    "time": ("COLUMN", f"the time or visit, or {NONE}"),
    "arm": ("COLUMN", f"the arm, or {NONE} if there is one arm"),
    "reference": ("ARM", "the arm with which the others are compared"),
    "outcome": ("COLUMN", "the outcome; in a wide table, also the name that its columns share"),
    "baseline": (
        "COLUMN",
        f"the outcome at baseline, or the last visit before randomising, or {NONE}",
    ),
    "family": ("NAME", "default: a guess from the outcome's values"),
    "event": ("VALUE", "the value of a binary outcome that counts as 1"),
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", type=Path, metavar="DATA", help="a table with a row for each visit or subject")
    add("--out", type=Path, metavar="SPEC", help="default: DATA's name, as .toml")
    add("--sheet", help="the sheet or R object, where the file has several")
    add("--subjects", type=Path, metavar="FILE", help="a table with a row for each subject")
    add("--keep", action="append", metavar="COLUMN=VALUE", help="the rows to use; can be repeated")
    for name, (metavar, text) in CHOICES.items():
        add(f"--{name}", metavar=metavar, help=text)
    add("--trend", action="store_true", help="a straight line in time, not visits as categories")


def _say(text: str, end: str = "\n") -> None:
    print(text, end=end, file=sys.stderr, flush=True)


def _ask(question: Question) -> str:
    """Candidates that are numbers are chosen by their value, since a menu's numbers would clash."""
    menu = {str(i): name for i, name in enumerate(question.candidates, start=1)}
    if any(name.isdecimal() for name in question.candidates):
        menu = {}
    _say(question.text)
    for i, name in enumerate(question.candidates, start=1):
        _say(f"  {i}. {name}" if menu else f"  {name}")
    while True:
        _say("Its number or name: " if menu else "Type it: ", end="")
        if not (line := sys.stdin.readline()):
            raise InputError(
                f"There was no answer, so nothing was written. Give --{question.flag}."
            )
        try:
            return question.match(menu.get(line.strip(), line.strip()))
        except InputError:
            _say("That is not one of them.")


def _rows_to_keep(given: list[str]) -> dict[str, list[str]]:
    keep: dict[str, list[str]] = {}
    for pair in given:
        column, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--keep {pair} needs a column and a value, as in --keep PARAMCD=ALT.")
        keep.setdefault(column, []).append(value)
    return keep


def init(
    data: Path,
    out: Path | None,
    sheet: str | None,
    subjects: Path | None,
    keep: list[str] | None,
    trend: bool,
    **flags: str | None,
) -> None:
    """Write a commented model file to start from."""
    given = {name: value for name, value in flags.items() if value is not None}
    typed = [("out", out), ("sheet", sheet), ("subjects", subjects), *given.items()]
    typed += [("keep", pair) for pair in keep or []]
    words = ["stanmm init", as_argument(str(data)), *["--trend"] * trend]
    words += [f"--{name} {as_argument(str(value))}" for name, value in typed if value]
    ask = _ask if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty() else None
    choices = Choices(given, _rows_to_keep(keep or []), subjects, trend, ask, " ".join(words))

    out = out or Path(data.stem + ".toml")
    if out.exists() and not (
        out.is_file() and is_untouched_draft(out.read_text("utf-8", "replace"))
    ):
        raise InputError(f"{out} exists already. Remove it, or choose another name with --out.")
    text = starter_file(data, out, sheet, choices)
    with replacing(out) as temporary:
        temporary.write_text(text, encoding="utf-8")
    print(text, end="")
    for remark in choices.remarks:
        _say(remark)
    if not choices.undecided:
        _say(f"Wrote {out}. Read it, then run: stanmm check {as_argument(str(out))}")
        return
    _say(f"Wrote {out}, which cannot be used until you choose:")
    _say(choices.still_open())
    _say(f"Run init again with your choices, as in: {choices.example()}")
