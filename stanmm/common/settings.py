"""The base of every class whose fields are also the keys of a table in the model file."""

import dataclasses
import functools
import os
import types
import typing
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np

from stanmm.errors import InputError, Problems, choose, suggest

KINDS = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}


def _fits(value: Any, hint: Any) -> bool:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return any(_fits(value, option) for option in arguments)
    if origin is Literal:
        return isinstance(value, str) and value in arguments
    if origin is list:
        return isinstance(value, list) and all(_fits(item, arguments[0]) for item in value)
    if origin is dict:
        return isinstance(value, dict) and all(_fits(v, arguments[1]) for v in value.values())
    if hint in (int, float):
        return type(value) in (int, hint) and abs(value) < 1e300
    return hint is Any or isinstance(value, hint)


def _expected(hint: Any) -> str:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(_expected(option) for option in arguments if option is not type(None))
    if origin in (list, dict):
        entry = arguments[-1]
        return KINDS[origin] + ("" if entry is Any else f" with each entry {_expected(entry)}")
    return KINDS.get(hint, f"a {getattr(hint, '__name__', 'value')}")


def _plain(value: Any) -> Any:
    """Python's looser containers and NumPy's scalars, as the types that TOML has."""
    if isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim == 1
    ):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value


@functools.cache
def _hints(cls: Any) -> dict[str, Any]:
    return typing.get_type_hints(cls)


def unknown_keys(place: str, given: Mapping[str, Any], known: list[str]) -> list[str]:
    """A problem for each key that `place` does not take."""
    return [
        f"{place} has no setting {key!r}. {suggest(key, known)}"
        for key in given
        if key not in known
    ]


@dataclasses.dataclass(repr=False, eq=False)
class Settings:
    """Checks each field against its annotation, and converts to and from a plain table."""

    def __post_init__(self) -> None:
        problems = Problems()
        cls: Any = type(self)
        for name in self.names():
            value, hint = _plain(getattr(self, name)), _hints(cls)[name]
            setattr(self, name, value)
            if _fits(value, hint):
                continue
            options = [hint, *typing.get_args(hint)]
            literal = next((o for o in options if typing.get_origin(o) is Literal), None)
            with problems.gather():
                if literal is not None:
                    choose(name, value, typing.get_args(literal))
                raise InputError(f"{name} = {value!r} should be {_expected(hint)}.")
        problems.raise_any()
        self.check()

    def check(self) -> None:
        """Refuse values that have the right types but cannot work."""

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in dataclasses.fields(cls)]

    @classmethod
    def from_table(cls, place: str, table: Mapping[str, Any]) -> Self:
        """Build from a table of the model file, naming `place` in any error."""
        lacking = [
            f"{place} needs a setting {field.name!r}."
            for field in dataclasses.fields(cls)
            if field.default is field.default_factory is dataclasses.MISSING
            and field.name not in table
        ]
        if problems := unknown_keys(place, table, cls.names()) + lacking:
            raise InputError(*problems)
        try:
            return cls(**table)
        except InputError as error:
            raise InputError(*(f"{place}: {problem}" for problem in error.problems)) from None

    def to_table(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        table = {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if type(value) is not type(field.default) or value != field.default:
                table[field.name] = value
        return table

    def __repr__(self) -> str:
        shown = (
            f"{key}={'<table>' if hasattr(value, 'shape') else repr(value)}"
            for key, value in self.to_table().items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"
