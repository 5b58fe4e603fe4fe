"""Errors and warnings that users are meant to read."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

SHOWN = 8
WITHHELD = (
    "A warning about the data is left out here, because it may name subjects. Whoever has the data "
    "can read it with `stanmm check`."
)


class InputError(ValueError):
    """The data or the model cannot be used as given.

    Parameters
    ----------
    *problems : str
        Every cause that was found, each with its remedy. They are kept in the list `problems`.

    Examples
    --------
    >>> try:
    ...     model.check()
    ... except sm.InputError as error:
    ...     print(error.problems[0])
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return f"{len(self.problems)} problems:\n" + "\n".join(f"- {p}" for p in self.problems)


class SamplingError(RuntimeError):
    """An engine is missing, or could not compile or sample the program.

    Examples
    --------
    >>> try:
    ...     fit = model.fit(engine="cmdstan")
    ... except sm.SamplingError:
    ...     fit = model.fit(engine="embedded")
    """


class FitWarning(UserWarning):
    """The draws came back, but something about them needs a look before they are used.

    A fit keeps the same texts in its list `warnings`.

    Examples
    --------
    >>> warnings.simplefilter("error", sm.FitWarning)  # stop a script at the first one
    """


class PrivateMessage(str):
    """A warning that may hold patients' data, such as ids, row numbers or one patient's values.

    It is an ordinary string to whoever has the data. Results without data give `shareable` in its
    place, and if the author gave no such wording they say only that a warning was left out.
    """

    shareable: str

    def __new__(cls, text: str, shareable: str = WITHHELD) -> Self:
        message = super().__new__(cls, text)
        message.shareable = shareable
        return message


def message_record(text: str) -> str | list[str]:
    """A warning as JSON can hold it: a private one is the pair of its wordings."""
    return [str(text), text.shareable] if isinstance(text, PrivateMessage) else text


def message_from_record(record: str | list[str]) -> str:
    return record if isinstance(record, str) else PrivateMessage(*record)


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
