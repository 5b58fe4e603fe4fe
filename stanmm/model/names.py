"""What reports and plots call the columns, the visits and the parameters."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, Self

from stanmm.model.specification import Specification
from stanmm.tables import Table
from stanmm.tables.labels import clean

UNIT_OF_TIME = re.compile(r"[(\[,] ?(?:in )?(hour|day|week|month|year)s?[)\]]?$", re.IGNORECASE)
BEFORE_A_COLUMN = "of|that|higher|in|from|for|lack|through|uncensored|where"
NAME_IN_FORMULA = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|([^\W\d][\w.]*)(?![\w.]*\s*\()""")
REORDERING = {*range(0x202A, 0x202F), *range(0x2066, 0x206A), 0xFFFE, 0xFFFF}
POWERS = {"2": "\u00b2", "3": "\u00b3"}
PARTS = {"positive.": "zero or not: ", "amount.": "amount: "}
PARAMETERS = {
    "Intercept": "intercept",
    "sigma": "residual SD",
    "sd": "SD",
    "cor": "correlation",
    "rho": "correlation of neighbours",
    "mixture_sd": "SD of the mixture",
    "mixture_cor": "correlation in the mixture",
    "clusters": "number of clusters",
    "weight_on_history": "weight on the historical controls",
    "df": "degrees of freedom",
}


def printable(text: Any) -> str:
    """Without control characters, which Word and LaTeX refuse. Line breaks stay."""
    if (text := str(text)).isprintable():
        return text
    return "".join(
        " "
        if letter != "\n"
        and (unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") or ord(letter) in REORDERING)
        else letter
        for letter in text
    )


def _split(text: str, mark: str) -> list[str]:
    """The pieces between those marks that are outside all brackets and backticks."""
    pieces, depth, quoted = [""], 0, False
    for letter in text:
        quoted ^= letter == "`"
        depth += 0 if quoted else (letter in "([{") - (letter in ")]}")
        if letter == mark and depth <= 0 and not quoted:
            pieces.append("")
        else:
            pieces[-1] += letter
    return pieces


class Names:
    """The model's `labels`, then its files' own variable labels, and otherwise the headers.

    `others` are the models of a staged fit's studies, which hold its files.
    """

    def __init__(self, model: Specification, others: Iterable[Specification] = ()) -> None:
        self.model, found = model, dict[str, str]()
        for one in [*others, model]:
            sources = [getattr(term, "file", None) for term in one.terms] + [one.layout.file]
            for table in sources:
                found |= table.variable_labels if isinstance(table, Table) else {}
        self.labels = {
            clean(column).casefold(): clean(printable(label))
            for column, label in [*found.items(), *(model.layout.labels or {}).items()]
        }

    @classmethod
    def of(cls, fit: Any) -> Self:
        """For a single or a staged fit."""
        return cls(fit.model, [s.fit.model for s in getattr(fit, "history", ()) if s.fit])

    def column(self, name: str) -> str:
        return self.labels.get(clean(name).casefold()) or name

    def _is(self, name: str, role: str | None) -> bool:
        return clean(name).casefold() == clean(role or "").casefold()

    def expression(self, text: str) -> str:
        """A piece of a formula, such as log(cost), with labels in place of its columns."""
        if clean(text).casefold() in self.labels:
            return self.column(text)
        return NAME_IN_FORMULA.sub(
            lambda found: self.column(name) if (name := found[1] or found[2]) else found[0], text
        )

    @functools.cached_property
    def outcome(self) -> str:
        """The formula's left-hand side."""
        return self.expression(self.model.options.modelled)

    @property
    def averaged(self) -> str:
        """What margins are means of."""
        exposure = self.model.options.exposure
        return self.outcome + (f" per unit of {self.column(exposure)}" if exposure else "")

    @property
    def time(self) -> str:
        return self.column(self.model.layout.time)

    @property
    def arm(self) -> str:
        return self.column(self.model.layout.arm or "arm")

    def at(self, time: float | str, visits: Mapping[str, float] | None = None) -> str:
        """A visit in a phrase: its own label, "week 8", or under a label with units "8 weeks"."""
        if isinstance(time, str):
            return time
        if label := next((name for name, own in (visits or {}).items() if own == time), None):
            return label
        if unit := UNIT_OF_TIME.search(self.time):
            return f"{time:g} {unit[1].lower()}{'' if time == 1 else 's'}"
        return f"{self.time} {'= ' * (' ' in self.time)}{time:g}"

    def in_sentence(self, text: str) -> str:
        """One of our own sentences, with labels for the outcome and the covariates that it names.

        A column can have an everyday name, as in "mean score of score". So it is replaced only
        after the words with which our sentences introduce one.
        """
        if not self.labels:
            return text
        layout, modelled = self.model.layout, self.model.options.modelled
        columns = [c for c in self.labels if not self._is(c, layout.arm)]
        columns = [c for c in columns if not self._is(c, layout.time)]
        wanted = "|".join(map(re.escape, sorted([modelled, *columns], key=len, reverse=True)))
        pattern = rf"(\b(?:{BEFORE_A_COLUMN}) |responders \()((?i:{wanted}))(?![\w(])"
        return re.sub(pattern, lambda found: found[1] + self.expression(found[2]), text)

    def factor(self, text: str) -> str:
        """One factor of a formula's term, such as C(month)[T.3] or I(month ** 2)."""
        level = None
        if found := re.fullmatch(r"(\w*\(.*?\)|[^\[]+)\[(?:T\.)?(.*)\]", text):
            text, level = found[1], found[2]
        if found := re.fullmatch(r"C\(\s*`?([^`,()]+)`?\s*(,.*)?\)|I\((.*)\)", text):
            text = found[1] or found[3]
        layout = self.model.layout
        if level is not None and self._is(text, layout.time):
            return self.at(float(level) if re.fullmatch(r"-?\d+(\.\d+)?", level) else level)
        if level is not None and self._is(text, layout.arm) and not level[:1].isdigit():
            return level
        if found := re.fullmatch(r"(.+) (\(missing\))", text):
            return f"{self.column(found[1])} {found[2]}"
        if found := re.fullmatch(r"`?([^`*]+?)`? ?\*\* ?([23])", text):
            return self.expression(found[1]) + POWERS[found[2]]
        words = self.expression(text).replace("!=", "\u2260").replace("==", "=")
        if level is None or level == "True":
            return "intercept" if text == "Intercept" else words
        return f"not {words}" if level == "False" else f"{words} = {level}"

    def term(self, name: str) -> str:
        """A coefficient: peer:C(month)[T.3] is "peer \u00d7 month 3"."""
        for prefix, words in PARTS.items():
            if name.startswith(prefix) and self.model.options.traits.several_parts:
                return words + self.term(name.removeprefix(prefix))
        return " \u00d7 ".join(map(self.factor, _split(name, ":")))

    @functools.cached_property
    def _in_formulas(self) -> set[str]:
        sides = self.model.options.formulas()[1].values()
        return {name for side in sides for name in side.variables}

    def parameter(self, name: str) -> str:
        """Any row of a summary: sd[subject:Intercept] is "SD, subject: intercept"."""
        columns, found = self._in_formulas, re.fullmatch(r"(\w+)\[(.*)\]", name)
        if name in PARAMETERS and name not in columns:
            return PARAMETERS[name]
        if not found or found[1] in columns:
            return self.term(name)
        kind = PARAMETERS.get(found[1], found[1].replace("_", " "))
        owner, *rest = _split(found[2], ":")
        if not rest or found[1] == "new_study":
            return f"{kind}, {self.term(found[2])}"
        terms = " and ".join(map(self.term, _split(":".join(rest), ",")))
        return f"{kind}, {self.term(owner)}: {terms}"
