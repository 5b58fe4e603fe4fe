"""Composes a Stan program from the templates of a design's components."""

import functools
import re
from collections.abc import Iterator
from typing import Any

import jinja2
import numpy as np

from stanmm.common.files import shipped
from stanmm.errors import InputError
from stanmm.families import Part
from stanmm.model.design import Design
from stanmm.priors.component import Component
from stanmm.priors.pilot_estimates import Pilot
from stanmm.stan.filters import FILTERS
from stanmm.stan.layout import declared, tidy, without_comments


@functools.cache
def _source(name: str) -> str:
    return (shipped("stan_templates") / name).read_text(encoding="utf-8")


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
        design=design, section=section, sections=sections, plain_terms=plain_terms
    )
    body = environment.get_template("plain.stan" if plain else "program.stan").render(
        predictor=predictor
    )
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


def program_data(
    design: Design, code: str, plain: bool, pilot: Pilot | None = None
) -> dict[str, Any]:
    """The values that a program declares. Only the tuned program needs the `pilot`."""
    offered = design.stan_data(plain) | (design.tuned_data(pilot) if pilot else {})
    wanted = declared(code, "data")
    if unknown := [name for name in wanted if name not in offered]:
        raise InputError(
            f"The edited program declares the data {', '.join(unknown)}, which stanmm does "
            "not supply. Write the values in the transformed data block."
        )
    return {name: as_json(offered[name]) for name in wanted}


class Program:
    """A program for a design. `code` is a copy of either written program, edited or not."""

    def __init__(self, design: Design, code: str | None = None) -> None:
        if code is not None and not code.strip():
            raise InputError("The Stan program given is empty. Start from that of `stanmm code`.")
        self.design, self.parameters = design, declared(code or "", "parameters")
        tuned = any(fixed.raw in self.parameters for fixed in design.fixed)
        self.plain = code is not None and not tuned and "beta_guess" not in code
        self.written = write_program(design, self.plain)
        self.code = code or self.written
        self.parameters = declared(self.code, "parameters")

    @property
    def edited(self) -> bool:
        return self.code.split() != self.written.split()

    def data(self, pilot: Pilot) -> dict[str, Any]:
        return program_data(self.design, self.code, self.plain, pilot)
