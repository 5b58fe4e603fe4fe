"""Priors written as text, such as "gamma(2, 4)"."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from stanmm.errors import InputError, suggest

ARGUMENTS = {
    "flat": (),
    "normal": ("mean", "sd"),
    "student_t": ("df", "mean", "scale"),
    "cauchy": ("mean", "scale"),
    "half_normal": ("scale",),
    "half_student_t": ("df", "scale"),
    "half_cauchy": ("scale",),
    "exponential": ("rate",),
    "lognormal": ("mean", "sd"),
    "gamma": ("shape", "rate"),
    "wishart": ("df", "scale"),
    "lkj": ("shape",),
    "uniform": ("lower", "upper"),
    "dirichlet": ("count",),
}
SIGNED = {"mean", "lower", "upper"}
FOR_COEFFICIENT = ("normal", "student_t", "cauchy", "flat")
FOR_SD = ("half_normal", "half_student_t", "half_cauchy", "exponential", "lognormal")
FOR_PRECISION = ("gamma", "wishart")


@dataclass(frozen=True)
class Distribution:
    name: str
    values: tuple[float, ...] = ()

    def __str__(self) -> str:
        listed = ", ".join(f"{value:z.4g}" for value in self.values)
        return f"{self.name}({listed})" if self.values else self.name


def parse(setting: str, text: str, allowed: Sequence[str]) -> Distribution:
    """Read a prior. A Cauchy comes back as the Student t with one degree of freedom."""
    found = re.fullmatch(r"\s*([A-Za-z_]+)\s*(?:\((.*)\))?\s*", text)
    name = found[1].lower() if found else text
    if found is None or name not in allowed:
        forms = ", ".join(f"{n}({', '.join(ARGUMENTS[n])})".removesuffix("()") for n in allowed)
        hint = suggest(name, allowed)
        raise InputError(
            f"{setting} = {text!r} is not a prior that it takes. "
            + (f"{hint} " if hint.startswith("Did") else "")
            + f"The forms are: {forms}."
        )
    names = ARGUMENTS[name]
    try:
        values = tuple(float(v) for v in found[2].split(",")) if found[2] else ()
    except ValueError:
        values = (math.nan,)
    if len(values) != len(names) or not all(map(math.isfinite, values)):
        raise InputError(f"{setting} = {text!r} needs the numbers {name}({', '.join(names)}).")
    for argument, value in zip(names, values, strict=True):
        if argument not in SIGNED and value <= 0:
            raise InputError(f"{setting} = {text!r}: the {argument} must be above zero.")
    if name.endswith("cauchy"):
        return Distribution(name.replace("cauchy", "student_t"), (1.0, *values))
    return Distribution(name, values)
