"""R's offset() and mmrm's covariance structures in a formula, read as what they stand for."""

import re
from dataclasses import replace

from stanmm.errors import InputError, Problems
from stanmm.families import FAMILIES
from stanmm.formula.parsing import without_specials
from stanmm.model.bars import COLUMN
from stanmm.model.options import Options
from stanmm.terms.base import Term
from stanmm.terms.residual import Residual, Structure
from stanmm.trial.trial import Layout

# The correlation of each structure, and whether it adds an SD for each visit.
STRUCTURES: dict[str, tuple[Structure, bool]] = {
    "us": ("unstructured", False),
    "ar1": ("ar1", False),
    "ar1h": ("ar1", True),
    "toep": ("toeplitz", False),
    "toeph": ("toeplitz", True),
    "sp_exp": ("exponential", False),
}
VISIT = rf"(?:(?:C|factor|as\.factor)\(\s*({COLUMN})\s*\)|({COLUMN}))"
COVARIANCE = re.compile(rf"{VISIT}\s*\|\s*(?:({COLUMN})\s*/\s*)?({COLUMN})")


def _with_exposure(options: Options, contents: str) -> Options:
    written = f"offset({contents})"
    takers = [name for name, family in FAMILIES.items() if "exposure" in family.settings]
    if options.family not in takers:
        raise InputError(
            f"{written} is read as a count's exposure, which needs family = "
            f"{' or '.join(map(repr, takers))}. Set that, or put the column in as a covariate."
        )
    found = re.fullmatch(rf"(?:np\.)?log\(\s*({COLUMN})\s*\)", contents)
    if not found:
        raise InputError(
            f"{written} is not the log of one column. Make a column of the exposure itself, such "
            "as the days observed, and write offset(log(days))."
        )
    column = found[1].strip("`")
    if (options.exposure or column).casefold() != column.casefold():
        raise InputError(f"{written} and exposure = {options.exposure!r} differ. Keep one.")
    return replace(options, exposure=column)


def _residual(layout: Layout, name: str, contents: str) -> Residual:
    written = f"{name}({contents})"
    if name not in STRUCTURES:
        nearest = {
            "cs": f"(1 | {layout.subject}) gives compound symmetry, if the correlation is positive",
        }.get(name, f"use us({contents}), of which {name} is a special case")
        raise InputError(f"stanmm does not have {written}. In its place, {nearest}.")
    if name == "sp_exp" and "," in contents:
        raise InputError(f"{written} has several coordinates. stanmm takes only one, the time.")
    if not (found := COVARIANCE.fullmatch(contents)):
        raise InputError(f"{written} should be {name}(visit | id), or {name}(visit | arm / id).")
    problems, columns = Problems(), [found[1] or found[2], found[3], found[4]]
    for setting, column in zip(("time", "arm", "subject"), columns, strict=True):
        given = getattr(layout, setting) or ""
        if column and column.strip("`").casefold() != given.casefold():
            problems.add(
                f"{written} names {column} as the {setting}, and [data] has "
                f"{f'{setting} = {given!r}' if given else f'no {setting}'}. Make them agree."
            )
    problems.raise_any()
    correlation, by_visit = STRUCTURES[name]
    return Residual(correlation, ["visit"] if by_visit else None, ["arm"] if found[3] else None)


def read_specials(options: Options, layout: Layout) -> tuple[Options, list[Term]]:
    """The options with a formula of fixed effects and any exposure, and any term of residuals."""
    formula, calls = without_specials(options.formula)
    problems, terms = Problems(), list[Term]()
    if sum(name == "offset" for name, _ in calls) > 1:
        problems.add("The formula has two offsets. Multiply their exposures into one column.")
    for name, contents in calls:
        with problems.gather():
            if name == "offset":
                options = _with_exposure(options, contents)
            else:
                terms.append(_residual(layout, name, contents))
    problems.raise_any()
    options.formula = formula
    return options, terms
