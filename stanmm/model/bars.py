"""lme4's bars in a formula, read as the terms that they stand for."""

import re

from stanmm.errors import InputError
from stanmm.terms.base import Term
from stanmm.terms.session import Session
from stanmm.terms.subject_effects import SubjectEffects


def terms_for(bars: list[tuple[str, bool, str]], subject: str) -> list[Term]:
    """From each bar's left side, whether it is doubled, and its factor."""
    terms: list[Term] = []
    for formula, doubled, factor in bars:
        if not re.fullmatch(r"`[^`]+`|[\w.]+", factor):
            raise InputError(
                f"({formula} | {factor}) groups by more than one column. Give each factor labels "
                "that do not repeat, and a bar of its own: (1 | site) + (1 | therapist)."
            )
        column, settings = factor.strip("`"), {"correlated": False} if doubled else {}
        if column.casefold() == subject.casefold():
            terms.append(SubjectEffects(formula, **settings))
        else:
            terms.append(Session(column, formula=formula, **settings))
    return terms
