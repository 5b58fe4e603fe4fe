"""The settings that decide an ambiguous reading."""

from dataclasses import dataclass
from typing import Any, Literal

from stanmm.common.settings import Settings
from stanmm.tables.labels import as_toml, clean


def _entry(table: dict[str, Any] | None, column: str) -> Any:
    """A column's entry in a setting, whatever its letter case."""
    entries = {clean(name).casefold(): value for name, value in (table or {}).items()}
    return entries.get(clean(column).casefold())


@dataclass(repr=False, kw_only=True)
class Reading(Settings):
    """How to read cells. In a model file these sit in `[data]` and apply to every table."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd", "serial"] | None = None
    time_unit: Literal["days", "weeks", "months", "years"] = "days"
    missing: list[str | float] | dict[str, list[str | float]] | None = None
    recode: dict[str, dict[str, str]] | None = None
    categories: dict[str, list[str | float] | bool] | None = None

    def codes_for(self, column: str) -> list[str | float]:
        """The codes for missing that apply to a column."""
        codes = _entry(self.missing, column) if isinstance(self.missing, dict) else self.missing
        return codes or []

    def has_codes_for(self, column: str, by_column: bool = False) -> bool:
        """Whether `missing` speaks of this column, if only to say that it has no codes."""
        if isinstance(self.missing, dict):
            return _entry(self.missing, column) is not None
        return self.missing is not None and not by_column

    def with_codes(self, column: str, codes: list[Any]) -> str:
        """The setting `missing`, with these codes added for a column."""
        if isinstance(self.missing, list):
            return f"missing = {as_toml(self.missing + codes)}"
        others = {k: v for k, v in (self.missing or {}).items() if not _entry({k: 1}, column)}
        return f"missing = {as_toml(others | {column: self.codes_for(column) + codes})}"

    def recoded(self, column: str) -> dict[str, str]:
        return _entry(self.recode, column) or {}

    def categories_of(self, column: str) -> list[str | float] | bool | None:
        return _entry(self.categories, column)
