"""The model file: its sections, and the tables that it points to."""

import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from stanmm.common.settings import Settings
from stanmm.errors import InputError, Problems, suggest
from stanmm.model.options import Options, Presentation, Reporting, Sampler
from stanmm.model.undecided import refuse_undecided
from stanmm.tables import delimited
from stanmm.terms.brownian import Brownian
from stanmm.terms.element_term import NAMED_GRAPHS
from stanmm.terms.historical import Historical
from stanmm.terms.membership import Membership
from stanmm.terms.pattern_mixture import PatternMixture
from stanmm.terms.residual import Residual
from stanmm.terms.session import Session
from stanmm.terms.spline import Spline
from stanmm.terms.stages import Stages
from stanmm.terms.subject_effects import SubjectEffects
from stanmm.trial.trial import Layout

Spec = dict[str, Any]
SECTIONS: dict[str, type[Settings]] = {
    "data": Layout,
    "model": Options,
    "effects": Reporting,
    "report": Presentation,
    "sampler": Sampler,
}
FILE_ROLES = {"data": "visits", "historical": "historical"}
TERMS: dict[str, Any] = {
    term.section: term
    for term in (
        SubjectEffects,
        Membership,
        Session,
        Spline,
        Brownian,
        PatternMixture,
        Residual,
        Historical,
        Stages,
    )
}


def read_toml(path: Path) -> Spec:
    """A model file's tables, with its paths made relative to where the file is."""
    try:
        text = delimited.decode(path.read_bytes(), None, path.name, [])
        spec = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except InputError:
        raise InputError(f"{path.name} is not UTF-8. Save the model file as UTF-8.") from None
    except OSError as error:
        raise InputError(f"The model file {path} cannot be read: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path.name} is not valid TOML: {error}. Text needs straight quotes, and a "
            "Windows path needs / or single quotes."
        ) from None

    def resolve(source: Any, role: str, table: Mapping[str, Any]) -> Any:
        if not isinstance(source, str):
            raise InputError(f"{path.name}: the {role} should be a path in quotes, not {source!r}.")
        return str(path.parent / source.replace("\\", "/"))

    spec = map_sources(spec, resolve)
    stages = spec.get("stages")
    if isinstance(stages, dict) and "previous" in stages:
        stages["previous"] = resolve(stages["previous"], "previous fit", stages)
    return spec


def map_sources(spec: Spec, change: Callable[[Any, str, Mapping[str, Any]], Any]) -> Spec:
    """A copy in which `change(source, role, its table)` has replaced every table of data."""

    def visit(table: Any, section: str) -> Any:
        if isinstance(table, list):
            return [visit(entry, section) for entry in table]
        if not isinstance(table, dict) or section == "effects":
            return table
        copy = dict(table)
        roles = {"file": FILE_ROLES.get(section, "attendance"), "elements": "elements"}
        if section == "data":
            roles["subjects"] = "subjects"
        graph = table.get("graph", "overlap")
        if isinstance(graph, str) and graph not in NAMED_GRAPHS and "." not in graph:
            raise InputError(f"graph = {graph!r} is not known. {suggest(graph, NAMED_GRAPHS)}")
        if not (isinstance(graph, str) and graph in NAMED_GRAPHS):
            roles["graph"] = "graph"
        for key, role in roles.items():
            if table.get(key) is not None:
                copy[key] = change(table[key], role, table)
        if isinstance(table.get("files"), dict):
            copy["files"] = {k: change(v, "visits", table) for k, v in table["files"].items()}
        if isinstance(table.get("prior"), dict):
            copy["prior"] = {group: visit(p, section) for group, p in table["prior"].items()}
        return copy

    return {section: visit(table, section) for section, table in spec.items()}


def build(spec: Spec) -> tuple[list[Any], list[Any]]:
    """The settings of each of SECTIONS, and the terms. Reports every problem at once."""
    if "undecided" in spec:
        refuse_undecided(spec["undecided"])
    problems, settings, terms = Problems(), list[Any](), list[Any]()
    for name in spec:
        if name not in SECTIONS and name not in TERMS:
            problems.add(f"There is no section [{name}]. {suggest(name, [*SECTIONS, *TERMS])}")
    for name, cls in (SECTIONS | TERMS).items():
        given = spec.get(name, {} if name in SECTIONS else [])
        tables = given if isinstance(given, list) else [given]
        repeats = getattr(cls, "repeats", False)
        header = f"[[{name}]]" if repeats else f"[{name}]"
        if not all(isinstance(table, dict) for table in tables) or given == [] and name in SECTIONS:
            problems.add(f"{name} should be a section, written {header} on a line of its own.")
            continue
        if len(tables) > 1 and not repeats:
            problems.add(f"A model has one {header}. Remove the others.")
        for number, table in enumerate(tables, start=1):
            place = header
            place += f" number {number}" if len(tables) > 1 else ""
            with problems.gather():
                (settings if name in SECTIONS else terms).append(cls.from_table(place, table))
    problems.raise_any()
    return settings, terms


def write_toml(spec: Mapping[str, Any]) -> str:
    """TOML with a [[section]] for each repeated term and everything inside it inline."""

    def inline(value: Any) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(pair(key, item) for key, item in value.items()) + " }"
        if isinstance(value, list):
            return "[" + ", ".join(map(inline, value)) + "]"
        return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()

    def pair(key: str, value: Any) -> str:
        return tomli_w.dumps({key: 0}).strip().removesuffix("0") + inline(value)

    sections = []
    for name, given in spec.items():
        header = f"[[{name}]]" if isinstance(given, list) else f"[{name}]"
        for table in given if isinstance(given, list) else [given]:
            sections.append("\n".join([header, *(pair(k, v) for k, v in table.items())]))
    return "\n\n".join(sections) + "\n"
