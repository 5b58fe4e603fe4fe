"""Wilkinson formulas, checked so that they can do arithmetic on columns and nothing else."""

import ast
import keyword
import math
import re
from typing import Any

import formulaic
from formulaic.errors import FormulaicError

from stanmm.common.limits import LIMITS, check_size
from stanmm.errors import InputError, suggest

ELEMENTWISE = [
    "abs",
    "sqrt",
    "log",
    "log1p",
    "log2",
    "log10",
    "exp",
    "sin",
    "cos",
    "floor",
    "ceil",
    "minimum",
    "maximum",
    "where",
]
STATEFUL = ["center", "scale", "standardize", "poly", "bs", "cr", "cc"]
COVARIANCES = ["us", "ar1", "ar1h", "toep", "toeph", "sp_exp", "cs", "csh", "ad", "adh"]
SPECIALS = ["offset", *COVARIANCES]
CODINGS = ["treatment", "sum", "helmert", "diff", "poly"]
FUNCTIONS = {
    "I",
    "C",
    "Treatment",
    "Sum",
    *ELEMENTWISE,
    *STATEFUL,
    *(f"np.{name}" for name in ELEMENTWISE),
    *(f"contr.{name}" for name in CODINGS),
}
OPERATORS = (
    ast.Add,
    ast.Sub,
    ast.Mult,
    ast.Div,
    ast.FloorDiv,
    ast.Mod,
    ast.Pow,
    ast.BitAnd,
    ast.BitOr,
    ast.USub,
    ast.UAdd,
    ast.Invert,
    ast.Eq,
    ast.NotEq,
    ast.Lt,
    ast.LtE,
    ast.Gt,
    ast.GtE,
)
LONGEST, HIGHEST_POWER, MOST_COLUMNS, MOST_TERMS = 5_000, 12, 300, 20_000


def _most_terms(text: str, distinct: bool = False) -> float:
    """A bound on the terms that a formula expands to, found without expanding it.

    A power passes through more products than it leaves `distinct`.
    """

    def raised(terms: int, power: int) -> float:
        return sum(math.comb(terms, k + 1) for k in range(power)) if distinct else terms**power

    def count(flat: str) -> float:
        total = 0.0
        for summand in re.split(r"[+\-]", flat):
            product = 1.0
            for factor, power in re.findall(r"(?:<(.*?)>|[^*:/<^]+)(?:\s*\^\s*(\d+))?", summand):
                product *= min(raised(int(factor or 1), int(power or 1)) + 1, 1e9)
            total += product - 1
        return min(total, 1e9)

    flat = re.sub(r"`[^`]*`|[<>\s]", lambda found: "x" * (found[0][0] == "`"), text).replace(
        "**", "^"
    )
    while found := re.search(r"([\w.]*)\(([^()]*)\)", flat):
        inner = "x" if found[1] else f"<{count(found[2]):.0f}>"
        flat = flat[: found.start()] + inner + flat[found.end() :]
    return count(flat)


class Formula:
    """One side of a formula. `variables` maps each column to whether C() wraps it."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        self.variables: dict[str, bool] = {}
        self.functions: set[str] = set()
        self.in_arithmetic: set[str] = set()
        powers = re.findall(r"(?:\*\*|\^)[\s(]*(\d+)", self.text)
        if len(text) > LONGEST or any(int(power) > HIGHEST_POWER for power in powers):
            raise InputError(f"The formula {text[:60]!r} is too long or has too high a power.")
        if _most_terms(self.text) > MOST_TERMS:
            raise InputError(f"The formula {text[:60]!r} crosses too many terms. Use fewer.")
        if (terms := _most_terms(self.text, distinct=True)) > 4 * LIMITS["fixed effects"][0]:
            check_size("fixed effects", int(terms) + 1)
        try:
            self.parsed: Any = formulaic.Formula(self.text)
            factors = [factor for term in self._terms() for factor in term.factors]
        except (FormulaicError, SyntaxError, RecursionError) as error:
            reason = str(error).split("\n")[0]
            words = re.findall(r"\w+", re.sub(r"`[^`]*`", "", text))
            if isinstance(error, SyntaxError) and (taken := set(words) & set(keyword.kwlist)):
                reason = f"inside a function, put this column in backticks: `{min(taken)}`."
            raise InputError(f"The formula {text!r} cannot be read: {reason}") from None
        for factor in factors:
            if factor.eval_method.value == "lookup":
                self.variables.setdefault(factor.expr, False)
            elif factor.eval_method.value == "python":
                self._inspect(factor.expr)

    def lost_powers(self) -> list[tuple[str, str]]:
        """The base and the power of each single term that is raised to one outside a function."""
        text, found = self.text, []
        bare = re.sub(r"`[^`]*`|\{[^}]*\}", lambda inner: "_" * len(inner[0]), text)
        while call := re.search(r"[\w.]*\([^()]*\)", bare):
            whole = bare[call.start()] != "(" or not re.search(r"[-+*:/^]", call[0])
            hidden = "_" * len(call[0]) if whole else f"[{call[0][1:-1]}]"
            bare = bare[: call.start()] + hidden + bare[call.end() :]
        for power in re.finditer(r"([\w.]+)\s*(?:\^|\*\*)\s*(\d+)", bare):
            if int(power[2]) > 1:
                found.append((text[power.start(1) : power.end(1)], power[2]))
        return found

    def _terms(self) -> Any:
        if not isinstance(self.parsed, formulaic.SimpleFormula):
            raise InputError(
                f"The formula {self.text!r} has a ~ or | that it cannot take. Write random "
                "effects as + (1 | id), and the outcome only in the model's formula."
            )
        return self.parsed

    def _inspect(self, expression: str) -> None:
        quoted: dict[str, str] = {}

        def unquote(found: re.Match[str]) -> str:
            quoted[f"_quoted_{len(quoted)}"] = found[1]
            return f"_quoted_{len(quoted) - 1}"

        def refuse(why: str) -> InputError:
            return InputError(f"The formula cannot hold {expression!r}: {why}")

        def has_column(node: ast.AST) -> bool:
            return any(isinstance(inner, ast.Name) for inner in ast.walk(node))

        def visit(node: ast.AST, literal: bool = False, category: bool = False) -> None:
            if (
                isinstance(node, ast.Name)
                and node.id in ("Sum", "Treatment")
                and literal
                and not category
            ):
                return
            if isinstance(node, ast.Name):
                name = quoted.get(node.id, node.id)
                self.variables[name] = self.variables.get(name, False) or category
            elif isinstance(node, ast.Constant) and (literal or type(node.value) in (int, float)):
                return
            elif isinstance(node, ast.List | ast.Tuple) and literal:
                for item in node.elts:
                    visit(item, literal=True)
            elif isinstance(node, ast.UnaryOp) and isinstance(node.op, OPERATORS):
                visit(node.operand)
            elif isinstance(node, ast.BinOp) and isinstance(node.op, OPERATORS):
                if isinstance(node.op, ast.Pow) and not has_column(node):
                    raise refuse("write a power of two numbers as one number.")
                visit(node.left)
                visit(node.right)
            elif isinstance(node, ast.Compare) and len(node.ops) > 1:
                raise refuse("compare two things at a time, as in I((0 < week) & (week < 6)).")
            elif isinstance(node, ast.Compare) and all(isinstance(o, OPERATORS) for o in node.ops):
                for side in (node.left, *node.comparators):
                    visit(side, literal=True)
            elif isinstance(node, ast.Attribute) and ast.unparse(node) in FUNCTIONS and literal:
                return
            elif isinstance(node, ast.Attribute) and re.fullmatch(r"[\w.]+", ast.unparse(node)):
                raise refuse(f"put a column with a dot in backticks: `{ast.unparse(node)}`.")
            elif isinstance(node, ast.Call):
                call(node)
            elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
                raise refuse("write a power with **, as in I(week**2).")
            else:
                raise refuse("only columns, numbers, arithmetic and comparisons are allowed.")

        def call(node: ast.Call) -> None:
            name = ast.unparse(node.func)
            if name in ("factor", "as.factor"):
                raise refuse(f"write C() in place of {name}().")
            if name in SPECIALS:
                raise refuse(f"{name}() must be added on its own, in the formula of [model].")
            if name not in FUNCTIONS:
                raise refuse(
                    f"{name} is not an allowed function. {suggest(name, sorted(FUNCTIONS))}"
                )
            self.functions.add(name)
            if name == "C" and len(node.args) > 1 and isinstance(node.args[1], ast.Constant):
                level = ast.unparse(node.args[1])
                if node.args[1].value is not None:
                    raise refuse(f"to set the reference level, write Treatment({level}).")
            settings = (
                name in STATEFUL or name in ("C", "Treatment", "Sum") or name.startswith("contr.")
            )
            if not settings and (node.keywords or not has_column(ast.Tuple(node.args))):
                raise refuse(f"{name} takes columns, without keywords.")
            for i, argument in enumerate([*node.args, *(key.value for key in node.keywords)]):
                sizes = (
                    name in STATEFUL and i > 0 and not isinstance(argument, ast.List | ast.Tuple)
                )
                value = getattr(argument, "value", None)
                if sizes and (value is None or type(value) is int and value > MOST_COLUMNS):
                    raise refuse(f"give {name} plain settings, of at most {MOST_COLUMNS} columns.")
                visit(argument, literal=settings, category=name == "C" and i == 0)

        # Text and backticks together could be split differently here and by formulaic.
        strings = re.findall(r"""'[^']*'|"[^"]*\"""", re.sub(r"`[^`'\"]*`", "", expression))
        if (
            "\\" in expression
            or "#" in re.sub("`[^`]*`", "", expression)
            or "`" in "".join(strings)
        ):
            raise refuse("it has a backslash, a # or a backtick inside text.")
        if any(set(name) & set("'\"") for name in re.findall(r"`([^`]*)`", expression)):
            raise refuse("a column with a quotation mark in its name cannot go in a function.")
        try:
            tree = ast.parse(re.sub(r"`([^`]*)`", unquote, expression).strip(), mode="eval")
        except SyntaxError:
            raise refuse("it is not a valid expression.") from None
        visit(tree.body)
        for node in ast.walk(tree):
            operands = [node.left, node.right] if isinstance(node, ast.BinOp) else []
            if isinstance(node, ast.Call) and ast.unparse(node.func) not in ("I", "C"):
                operands = node.args[:1]
            names = (operand.id for operand in operands if isinstance(operand, ast.Name))
            self.in_arithmetic |= {quoted.get(name, name) for name in names}


def split_formula(text: str) -> tuple[Formula, Formula]:
    """The outcome, as a formula without an intercept, and the right-hand side."""
    found = re.fullmatch(r"((?:`[^`]*`|[^~`])+)~(.+)", text, re.DOTALL)
    if not found or not found[1].strip():
        raise InputError(f'formula = {text!r} needs an outcome and terms, as in "y ~ arm * time".')
    outcome = Formula(f"0 + {found[1]}")
    if len(outcome.parsed) != 1 or not outcome.variables:
        raise InputError(f"formula = {text!r} needs exactly one outcome before the ~.")
    return outcome, Formula(found[2])


def left_side(outcome: Formula) -> str:
    """An outcome from `split_formula`, as the user wrote it."""
    text = outcome.text.removeprefix("0 +").strip()
    return text[1:-1] if text[1:-1] in outcome.variables else text


def _outermost(text: str) -> str:
    """The text with all inside its outermost brackets masked, but the bars directly inside them."""
    masked = re.sub(r"""`[^`]*`|'[^']*'|"[^"]*\"""", lambda found: "_" * len(found[0]), text)
    depth, flat = 0, ""
    for letter in masked:
        depth -= letter in ")}"
        flat += letter if depth == 0 or (depth == 1 and letter == "|") else "_"
        depth += letter in "({"
    return flat


def _without_summands(text: str, pattern: str) -> tuple[str, list[list[str]]]:
    """The formula less the summands that match, and the groups of each match."""
    summands = []
    for found in reversed(list(re.finditer(rf"([+~])\s*{pattern}\s*(?=[-+]|$)", _outermost(text)))):
        summands.append([text[slice(*span)].strip() for span in found.regs[2:]])
        before, after = text[: found.start()], text[found.end() :]
        text = (before + "~ 1 " * (found[1] == "~") + after).rstrip()
    return text, summands[::-1]


def without_bars(text: str) -> tuple[str, list[tuple[str, bool, str]]]:
    """The formula less its summands of the form (left | factor), and each one's left side,
    whether its bar is doubled, and its factor.
    """
    text, bars = _without_summands(text, r"\((_+)(\|\|?)(_+)\)")
    return text, [(left, bar == "||", factor) for left, bar, factor in bars]


def without_specials(text: str) -> tuple[str, list[tuple[str, str]]]:
    """The formula less R's offset() and mmrm's covariances, and the name and contents of each."""
    text, calls = _without_summands(text, rf"({'|'.join(SPECIALS)})\s*\(([_|]+)\)")
    if found := re.search(rf"-\s*({'|'.join(SPECIALS)})\s*\(", _outermost(text)):
        raise InputError(f"The formula subtracts {found[1]}(), which can only be added. Write +.")
    return text, [(name, contents) for name, contents in calls]


def fixed_part(text: str) -> str:
    """The formula less the summands that stand for other terms or settings."""
    return without_specials(without_bars(text)[0])[0]
