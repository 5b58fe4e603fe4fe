"""Composes a Stan program from the templates of a design's components."""

import functools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import jinja2
import numpy as np

from stanmm.common.files import shipped
from stanmm.engines import reader_of
from stanmm.errors import InputError
from stanmm.estimand.reference_rows import reference_rows
from stanmm.families import Part
from stanmm.model.design import Design
from stanmm.priors.component import Component
from stanmm.priors.pilot_estimates import Pilot
from stanmm.stan.blocks import check_block, check_macros
from stanmm.stan.filters import FILTERS
from stanmm.stan.layout import declared, tidy, without_comments


@functools.cache
def _source(name: str) -> str:
    return (shipped("stan_templates") / name).read_text(encoding="utf-8")


@functools.cache
def _check_template(name: str) -> None:
    folder = shipped("stan_templates")
    others = (_source(path.relative_to(folder).as_posix()) for path in folder.rglob("*.stan"))
    check_macros(name, _source(name), others)


class _Compiled(jinja2.BytecodeCache):
    """Keeps compiled templates, since each program has an environment of its own."""

    store: dict[str, bytes] = {}

    def load_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        if bucket.key in self.store:
            bucket.bytecode_from_string(self.store[bucket.key])

    def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        self.store[bucket.key] = bucket.bytecode_to_string()


def _outer_first(component: Component) -> Iterator[Component]:
    yield component
    for inner in component.inner():
        yield from _outer_first(inner)


def _functions(body: str) -> list[str]:
    """The library's functions that `body` calls, each after those that it calls."""
    names = sorted(path.stem for path in (shipped("stan_templates") / "functions").glob("*.stan"))
    needed: dict[str, str] = {}

    def add(text: str, inside: str) -> None:
        for name in names:
            call = rf"\b{name}\(|~ {name.removesuffix('_lpdf')}\("
            if name not in needed and name != inside and re.search(call, without_comments(text)):
                source = _source(f"functions/{name}.stan")
                add(source, name)
                needed[name] = source

    add(body, "")
    return list(needed.values())


def write_program(design: Design, plain: bool = False) -> str:
    """The program's text. Every name is the package's. A user's words reach only the plain
    program's comments, and only through the filter `comment`.
    """
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_source),
        bytecode_cache=_Compiled(),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= FILTERS

    def section(component: Component, name: str, *arguments: Any) -> str:
        check_block(name)
        _check_template(component.template)
        macro = getattr(environment.get_template(component.template).module, name, None)
        text = macro(component, *arguments).strip() if macro else ""
        return text if name == "likelihood" else re.sub(r"\n\s*\n", "\n", text)

    def sections(name: str, gap: bool = True) -> str:
        # Sizes are declared from the outside in, and values are built from the inside out.
        order = _outer_first if name in ("data", "plain_data") else Component.walk
        tops = design.top()
        if name == "transformed_parameters":  # the fixed effects are built from the elements'
            tops.sort(key=lambda top: top not in design.elements)
        groups = (
            "\n".join(filter(None, (section(component, name) for component in order(top))))
            for top in tops
        )
        return ("\n\n" if gap else "\n").join(filter(None, groups))

    def predictor(part: Part) -> str:
        return "\n".join(filter(None, (section(top, "predictor", part) for top in design.top())))

    def plain_terms(part: Part) -> list[str]:
        terms = (term for term in [*design.fixed, *design.terms] if term.enters(part))
        return list(filter(None, (section(term, "plain_term", part) for term in terms)))

    environment.globals.update(
        design=design,
        section=section,
        sections=sections,
        plain_terms=plain_terms,
        predictor_of=predictor,
    )
    body = environment.get_template("plain.stan" if plain else "program.stan").render()
    shared: list[str] = []
    for line in reversed(_source("shared.stan").splitlines()):  # later lines use earlier ones
        (name,) = declared(f"data {{{line}\n}}", "data")
        if re.search(rf"\b{name}\b", without_comments("\n".join([body, *shared]))):
            shared.insert(0, line)
    functions = "\n".join(_functions(body))
    body = body.replace("@@functions", f"functions {{\n{functions}}}")
    return tidy(body.replace("@@shared", "\n".join(shared) + "\n"))


def as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _supplied(design: Design, names: list[str], plain: bool, pilot: Pilot | None) -> dict[str, Any]:
    offered = design.stan_data(plain) | reference_rows(design)
    offered |= design.tuned_data(pilot) if pilot else {}
    if unknown := [name for name in names if name not in offered]:
        raise InputError(
            f"The edited program declares the data {', '.join(unknown)}, which stanmm does "
            "not supply. Write the values in the transformed data block."
        )
    return {name: as_json(offered[name]) for name in names}


def program_data(
    design: Design, code: str, plain: bool, pilot: Pilot | None = None
) -> dict[str, Any]:
    """The data of a program that `write_program` wrote. Only the tuned one needs the `pilot`."""
    return _supplied(design, list(declared(code, "data")), plain, pilot)


class Program:
    """A program for a design. `code` is a copy of either written program, edited or not.

    An edit can hold any Stan, so the compiler is asked what it declares. `written` is the program
    that it was made from, and `unchanged` has the type and bounds of each parameter that it still
    declares as that one does.
    """

    def __init__(self, design: Design, code: str | None = None) -> None:
        if code is not None and not code.strip():
            raise InputError("The Stan program given is empty. Start from that of `stanmm code`.")
        tuned = write_program(design)
        self.design, self.code = design, code or tuned
        self.plain = self.code.split() != tuned.split()
        self.written = write_program(design, plain=True) if self.plain else tuned
        self.edited = self.code.split() != self.written.split()
        if self.edited:
            self._ask_stanc(tuned)
        else:
            self.unchanged = declared(self.written, "parameters")
            self.parameters = list(self.unchanged)
            self._data_names = list(declared(self.written, "data"))

    def _ask_stanc(self, tuned: str) -> None:
        reader, found = reader_of(self.code)
        self.parameters, self._data_names = list(found.parameters), found.data
        # Only the tuned program whitens the fixed effects around a rough estimate.
        marks = {name for f in self.design.fixed for name in (f.raw, f"beta_guess{f.part.suffix}")}
        if marks & {*found.parameters, *found.data}:
            self.plain, self.written = False, tuned
        before = reader.declarations(self.written).parameters
        self.unchanged = {
            name: kind
            for name, kind in declared(self.written, "parameters").items()
            if found.parameters.get(name) == before[name]
        }

    @property
    def has_tuned_parameters(self) -> bool:
        """Whether its parameters are just the tuned program's, whose scales stanmm knows."""
        same = set(self.parameters) == set(self.unchanged)
        return not self.plain and same and self.unchanged == declared(self.written, "parameters")

    def added(self, variables: Iterable[str]) -> list[str]:
        """Those of a run's variables that an edit brought in."""
        blocks = ("parameters", "transformed parameters", "generated quantities")
        written = {name for block in blocks for name in declared(self.written, block)}
        return [name for name in variables if self.edited and name not in written]

    def data(self, pilot: Pilot) -> dict[str, Any]:
        return _supplied(self.design, self._data_names, self.plain, pilot)
