"""Errors and warnings that users are meant to read."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

SHOWN = 8


class InputError(ValueError):
    """The data or the model cannot be used as given. `problems` lists every cause found."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return f"{len(self.problems)} problems:\n" + "\n".join(f"- {p}" for p in self.problems)


class SamplingError(RuntimeError):
    """An engine is missing, or could not compile or sample the program."""


class FitWarning(UserWarning):
    """The draws came back, but something about them needs a look before they are used."""


class Problems:
    """Gathers problems so that one error can report them all."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, problem: str) -> None:
        if problem not in self.found:
            self.found.append(problem)

    @contextmanager
    def gather(self) -> Iterator[None]:
        """Record an InputError raised in the block and carry on after it."""
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                self.add(problem)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


def listing(items: Iterable[Any], limit: int = SHOWN) -> str:
    """The first few items, and how many were left out."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    by_case = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(word).casefold(), list(by_case), n=1)
    if near:
        return f"Did you mean {by_case[near[0]]!r}?"
    return f"Choose from: {listing(by_case.values(), 25)}."


def choose(setting: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a setting whose value is not among its choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{setting} = {value!r} is not known. {suggest(value, choices)}")
