"""lme4's bars in a formula, read as the terms that they stand for."""

import re
from typing import Any

from stanmm.errors import InputError
from stanmm.terms.base import Term
from stanmm.terms.session import Session
from stanmm.terms.subject_effects import SubjectEffects

COLUMN = r"`[^`]+`|[\w.]+"


def terms_for(bars: list[tuple[str, bool, str]], subject: str) -> list[Term]:
    """From each bar's left side, whether it is doubled, and its factor."""
    terms: list[Term] = []
    for formula, doubled, factor in bars:
        found = re.fullmatch(rf"({COLUMN})(?:\s*([:/])\s*({COLUMN}))?", factor)
        if not found:
            raise InputError(
                f"({formula} | {factor}) groups by more than two columns. Give each factor labels "
                "that do not repeat, and a bar of its own: (1 | site) + (1 | therapist)."
            )
        outer, inner = found[1].strip("`"), (found[3] or "").strip("`")
        settings: dict[str, Any] = {"formula": formula} | ({"correlated": False} if doubled else {})
        if found[2] != ":":
            own = outer.casefold() == subject.casefold()
            terms.append(SubjectEffects(**settings) if own else Session(outer, **settings))
        if inner.casefold() == subject.casefold():  # a subject's id is unique by itself
            terms.append(SubjectEffects(**settings))
        elif inner:
            terms.append(
                Session(inner, group=outer, nested=True, name=f"{outer}:{inner}", **settings)
            )
    return terms
