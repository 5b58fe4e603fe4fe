"""Each choice is made by a flag, by the table, or at a terminal; or else it stays undecided."""

import re
import shlex
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from stanmm.errors import InputError, listing, suggest

NONE = "none"
ROLES = ("subject", "time", "arm", "outcome", "baseline")


def as_argument(text: str) -> str:
    """In quotes if a shell needs them: double ones where they are safe, as Windows has no other."""
    return f'"{text}"' if re.fullmatch(r"[\w=./:-]* [\w =./:-]*", text) else shlex.quote(text)


@dataclass(frozen=True)
class Question:
    """`flag` settles it. `candidates` has the likeliest first, and `allowed` any other answer."""

    flag: str
    text: str
    candidates: Sequence[str]
    allowed: Collection[str] = ()

    def match(self, answer: str) -> str:
        """The candidate or allowed answer that is meant, whatever its letter case."""
        known = [*self.candidates, *self.allowed]
        if answer in known:
            return answer
        for name in known:
            if name.casefold() == answer.casefold():
                return name
        raise InputError(f"--{self.flag} {answer!r} is not known. {suggest(answer, known)}")


@dataclass
class Choices:
    """`given` holds the flags by name, and `ask` puts a question to a person, if there is one.

    `remarks` say what was assumed without asking, and the flag that changes it.
    `command` is how the program was called, for a file that says how to call it again.
    """

    given: dict[str, str] = field(default_factory=dict)
    keep: dict[str, list[str]] = field(default_factory=dict)
    subjects: Path | None = None
    trend: bool = False
    ask: Callable[[Question], str] | None = None
    command: str = "stanmm init DATA"
    undecided: list[Question] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    answers: dict[str, str] = field(default_factory=dict)

    def choose(self, question: Question, sure: bool = False) -> str:
        """The answer. The table settles it where `sure` says that the first candidate is right.

        An undecided question gets its first candidate, so that the rest can be drafted.
        """
        if question.flag in ROLES:  # a column that a flag gives another role is no candidate
            taken = {self.given.get(role, "").casefold() for role in ROLES} - {NONE}
            free = [name for name in question.candidates if name.casefold() not in taken]
            if question.flag not in self.given and 0 < len(free) < len(question.candidates):
                sure = free == [NONE] or (sure and free[0] == question.candidates[0])
                question = replace(question, candidates=free)
        answer = self.answers[question.flag] = self._answer(question, sure)
        for other in ROLES if question.flag in ROLES and answer != NONE else ():
            if other != question.flag and self.answers.get(other) == answer:
                raise InputError(
                    f"{answer!r} cannot be both the {other} and the {question.flag}. Name another "
                    f"column with --{other} or --{question.flag}."
                )
        return answer

    def _answer(self, question: Question, sure: bool) -> str:
        if question.flag in self.given:
            return question.match(self.given[question.flag])
        if not question.candidates:
            raise InputError(f"{question.text} No column looks like it. Give --{question.flag}.")
        if not sure:
            if self.ask:
                return self.ask(question)
            self.undecided.append(question)
        return question.candidates[0]

    def still_open(self) -> str:
        return "\n".join(f"  --{q.flag}: {listing(q.candidates, 20)}" for q in self.undecided)

    def example(self) -> str:
        """The command again, with the first candidate of each undecided choice."""
        flags = (f"--{q.flag} {as_argument(q.candidates[0])}" for q in self.undecided)
        return " ".join([self.command, *flags])

    def refuse_unused(self) -> None:
        for flag in sorted(set(self.given) - set(self.answers)):
            raise InputError(f"--{flag} has no part in the model for this table. Leave it out.")
