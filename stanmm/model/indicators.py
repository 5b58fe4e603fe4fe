"""How the indicator of a missing covariate joins the fixed effects."""

from typing import Any

from stanmm.common.arrays import Array
from stanmm.formula.parsing import Formula
from stanmm.terms.columns import build, independent_columns
from stanmm.trial.trial import Trial


def factor_text(factor: Any) -> str:
    """One factor of a parsed term, written so that a formula reads it back as the same factor."""
    text: str = factor.expr
    if factor.eval_method.value == "lookup":
        return text if text.isidentifier() else f"`{text}`"
    return text if text == "1" or text.endswith(")") else f"{{{text}}}"


def _crossed_with(formula: Formula, name: str) -> list[str]:
    """For each term that crosses the variable with other factors, those factors."""
    found = []
    for term in formula.parsed:
        texts = [factor_text(factor) for factor in term.factors]
        others = [text for text in texts if name not in Formula(text).variables]
        if 0 < len(others) < len(texts):
            found.append(":".join(others))
    return list(dict.fromkeys(found))


def _estimable_among(terms: list[str], trial: Trial, rows: Array) -> bool:
    values = build(Formula(" + ".join(terms)), trial).values
    return len(independent_columns(values[rows])) == len(independent_columns(values))


def with_indicators(formula: Formula, trial: Trial, measured: Array, by: str | None) -> Formula:
    """Add a main effect for each number that some subjects lack (White and Thompson 2005).

    Where that number is `by`, those who lack it are a subgroup, and need an effect of treatment of
    their own. So the indicator is also crossed with whatever the number is, provided that they
    have the outcomes to estimate those terms. `measured` marks the rows that this part uses.
    """
    added = []
    for name, indicator in trial.gaps.indicators.items():
        if name in formula.variables:
            added.append(f"`{indicator}`")
            crossed = _crossed_with(formula, name) if name in trial.aliases(by) else []
            lacking = (trial.frame[indicator] == 1).to_numpy() & measured
            if crossed and _estimable_among(crossed, trial, lacking):
                added += [f"{others}:`{indicator}`" for others in crossed]
    return Formula(" + ".join([formula.text, *added])) if added else formula
