"""A formula's columns, computed on rows of data."""

import ast
import math
import re
import warnings
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import C

from stanmm.common.arrays import Array
from stanmm.common.limits import check_size
from stanmm.errors import InputError, listing
from stanmm.formula.parsing import ELEMENTWISE, Formula

MOST_KEPT, LARGEST_KEPT = 64, 20_000  # results of `Matrix.on`, and the cells in each
_KEPT: WeakKeyDictionary[Matrix, dict[tuple[Any, ...], Array]] = WeakKeyDictionary()


def _width(expression: str, frame: pd.DataFrame) -> tuple[int, bool]:
    """The fewest columns that one factor makes, and whether it is a category."""
    if expression in frame.columns:
        category = frame[expression].dtype == "category"
        return (frame[expression].nunique() if category else 1), category
    wrapped = re.fullmatch(r"C\(\s*`?([^`,()]+)`?\s*(,.*)?\)", expression)
    if wrapped and wrapped[1] in frame.columns:
        return frame[wrapped[1]].nunique(), True
    if re.match(r"(bs|cr|cc|poly)\(", expression):
        call: Any = ast.parse(re.sub(r"`[^`]*`", "x", expression), mode="eval").body
        named = [k.value for k in getattr(call, "keywords", ()) if k.arg in ("df", "degree")]
        sizes = [getattr(n, "value", None) for n in [*getattr(call, "args", ())[1:2], *named]]
        return max((size for size in sizes if isinstance(size, int)), default=1), False
    return 1, False


def fewest_columns(formula: Formula, frame: pd.DataFrame) -> int:
    """A lower bound on a formula's columns, found without building them."""
    factors = {factor.expr for term in formula.parsed for factor in term.factors}
    widths = {expression: _width(expression, frame) for expression in factors}
    terms = [[widths[factor.expr] for factor in term.factors] for term in formula.parsed]
    added = sum(math.prod(width - category for width, category in term) for term in terms)
    return max([added, *(math.prod(width for width, _ in term) for term in terms)])


class Matrix:
    """A formula's columns on the data, ready to be built again on other rows.

    `levels` fixes the categories of numeric columns under C(), so that studies agree on them.
    """

    def __init__(
        self, formula: Formula, frame: pd.DataFrame, levels: Mapping[str, list] | None = None
    ) -> None:
        self.formula, self.levels, self.fitted = formula, levels or {}, False
        check_size("fixed effects", fewest_columns(formula, frame[list(formula.variables)]))
        built = self._build(formula.parsed, frame)
        self.spec, self.fitted = built.model_spec, True
        self.names: list[str] = list(self.spec.column_names)
        self.values: Array = np.asarray(built, dtype=float).reshape(len(frame), len(self.names))

    def _category(self, column: Any, *arguments: Any, **keywords: Any) -> Any:
        name = getattr(column, "name", None)
        if isinstance(column, pd.Series) and column.dtype.kind == "f":
            whole = {v: int(v) if v.is_integer() else v for v in column.unique()}
            categories = [
                int(v) if v == int(v) else v for v in self.levels.get(str(name), sorted(whole))
            ]
            column = pd.Series([whole[v] for v in column], index=column.index, dtype=object)
            if not self.fitted:  # afterwards the spec holds the levels, and refuses any other
                keywords.setdefault("levels", categories)
        return C(column, *arguments, **keywords)

    def _build(self, recipe: Any, frame: pd.DataFrame) -> Any:
        context = {name: getattr(np, name) for name in ELEMENTWISE} | {"C": self._category}
        columns = frame[list(self.formula.variables)].assign(_row=0.0).reset_index(drop=True)
        for name in self.formula.in_arithmetic:
            if columns[name].dtype == "category":  # such as doses that label the arms
                numbers = pd.to_numeric(columns[name].astype(object), errors="coerce")
                columns[name] = numbers.astype(float) if numbers.notna().all() else columns[name]
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                warnings.simplefilter("error", DataMismatchWarning)
                return recipe.get_model_matrix(
                    columns, context=context, na_action="ignore", output="numpy"
                )
        except DataMismatchWarning as error:
            unseen = re.search(r"\{(.*)\}", re.sub(r"np\.\w+\((.*?)\)", r"\1", str(error)))
            raise InputError(
                f"The formula {self.formula.text!r} has categories, and was not fitted with the "
                f"level {unseen[1] if unseen else 'given'}. Use only the levels of the data, or "
                "fit a curve in place of C()."
            ) from None
        except (FormulaicError, TypeError, ValueError) as error:
            raise InputError(
                f"The formula {self.formula.text!r} cannot be computed on these rows: {error} "
                f"Check the values of {listing(self.formula.variables)}."
            ) from None

    def variables(self) -> list[set[str]]:
        """The variables behind each column."""
        found: list[set[str]] = []
        for term in self.spec.structure:
            names = set[str]()
            for factor in term.term.factors:
                if factor.eval_method.value == "lookup":
                    names.add(factor.expr)
                elif factor.eval_method.value == "python":
                    names.update(Formula(f"{{{factor.expr}}}").variables)
            found += [names] * len(term.columns)
        return found

    def _built_on(self, frame: pd.DataFrame) -> Array:
        built = np.asarray(self._build(self.spec, frame), dtype=float)
        if not np.isfinite(built).all():
            raise InputError(f"The formula {self.formula.text!r} is not finite on the new rows.")
        return built.reshape(len(frame), len(self.names))

    def on(self, frame: pd.DataFrame) -> Array:
        """The columns on other rows. Margins and checks ask for the same few rows many times, and
        formulaic is slow to start, so small results are kept.
        """
        if len(frame) * len(self.names) > LARGEST_KEPT:
            return self._built_on(frame)
        key = (len(frame), *(tuple(frame[name].tolist()) for name in self.formula.variables))
        kept = _KEPT.setdefault(self, {})
        if key not in kept:
            if len(kept) == MOST_KEPT:
                kept.clear()
            kept[key] = self._built_on(frame)
        return kept[key].copy()
