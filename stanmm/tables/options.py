"""The settings that decide an ambiguous reading."""

from dataclasses import dataclass
from typing import Literal

from stanmm.common.settings import Settings


@dataclass(repr=False, kw_only=True)
class Reading(Settings):
    """How to read cells. In a model file these sit in `[data]` and apply to every table."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd", "serial"] | None = None
    time_unit: Literal["days", "weeks", "months", "years"] = "days"
    missing: list[str | float] | None = None
    recode: dict[str, dict[str, str]] | None = None
