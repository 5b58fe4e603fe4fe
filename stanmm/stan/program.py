"""Composes a Stan program from the templates of a design's components."""

import functools
import re
from collections.abc import Iterator
from typing import Any

import jinja2
import numpy as np

from stanmm.common.files import shipped
from stanmm.errors import InputError
from stanmm.model.design import Design
from stanmm.priors.component import Component
from stanmm.stan.layout import declared, tidy, without_comments
from stanmm.stan.pilot import calibrate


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


def statement(density: str) -> str:
    """A log density as a sampling statement, where it has that form."""
    if found := re.fullmatch(r"(\w+)_lp[dm]f\((.*?) \| (.*)\)", density, re.DOTALL):
        return f"{found[2]} ~ {found[1]}({found[3]});"
    return f"target += {density};"


def write_program(design: Design) -> str:
    """The program's text. Nothing that a user wrote reaches it: every name is the package's."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_source),
        bytecode_cache=_Compiled(),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )

    environment.filters["statement"] = statement

    def section(component: Component, name: str, *arguments: Any) -> str:
        macro = getattr(environment.get_template(component.template).module, name, None)
        text = macro(component, *arguments).strip() if macro else ""
        return text if name == "likelihood" else re.sub(r"\n\s*\n", "\n", text)

    def sections(name: str, gap: bool = True) -> str:
        # Sizes are declared from the outside in, and values are built from the inside out.
        order = _outer_first if name == "data" else Component.walk
        tops = design.top()
        if name == "transformed_parameters":  # the fixed effects are built from the elements'
            tops.sort(key=lambda top: top not in design.elements)
        groups = (
            "\n".join(filter(None, (section(component, name) for component in order(top))))
            for top in tops
        )
        return ("\n\n" if gap else "\n").join(filter(None, groups))

    def predictor(part: Any) -> str:
        return "\n".join(filter(None, (section(top, "predictor", part) for top in design.top())))

    environment.globals.update(design=design, section=section, sections=sections)
    body = environment.get_template("program.stan").render(predictor=predictor)
    shared: list[str] = []
    for line in reversed(_source("shared.stan").splitlines()):  # later lines use earlier ones
        (name,) = declared(f"data {{{line}\n}}", "data")
        if re.search(rf"\b{name}\b", without_comments("\n".join([body, *shared]))):
            shared.insert(0, line)
    functions = "\n".join(_functions(body))
    body = body.replace("@@functions", f"functions {{\n{functions}}}")
    return tidy(body.replace("@@shared", "\n".join(shared) + "\n"))


def plain(value: Any) -> Any:
    """A value as JSON can hold it."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


class Program:
    """A program with its data. `code` replaces the written program by an edited copy."""

    def __init__(self, design: Design, code: str | None = None) -> None:
        self.design, self.written = design, write_program(design)
        self.code = code or self.written
        self.parameters = declared(self.code, "parameters")
        calibrate(design)

    @property
    def edited(self) -> bool:
        return self.code != self.written

    @property
    def data(self) -> dict[str, Any]:
        offered, wanted = self.design.stan_data(), declared(self.code, "data")
        if unknown := [name for name in wanted if name not in offered]:
            raise InputError(
                f"The edited program declares the data {', '.join(unknown)}, which stanmm does "
                "not supply. Write the values in the transformed data block."
            )
        return {name: plain(offered[name]) for name in wanted}
