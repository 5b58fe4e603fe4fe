"""Reads a model's tables, and brings the visits to a row for each subject and time."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from stanmm.errors import InputError, Problems, listing, suggest
from stanmm.model.model_file import Spec, map_sources
from stanmm.tables import Reading, Table, exports, joining, read_table, wide
from stanmm.trial.trial import Layout


def aligned(source: Any, role: str) -> Any:
    """A graph's labelled matrix, with its rows in the order of its columns."""
    if role == "graph" and isinstance(source, pd.DataFrame):
        rows, columns = source.index.astype(str), source.columns.astype(str)
        if rows.is_unique and set(rows) == set(columns):
            return source.set_axis(rows).loc[columns].reset_index(drop=True)
    return source


def _kept(found: Table, keep: dict[str, Any] | None, layout: Layout | None = None) -> Table:
    """The rows that `keep` asks for. `layout` is given for the visits."""
    kept = found.where(keep, "keep")
    if keep:
        kept.note(f"{kept.source}: keep uses {len(kept.frame)} of {len(found.frame)} rows.")
        if layout:
            exports.count_lost_subjects(
                found, kept, layout.subject, layout.arm, layout.time in keep
            )
    exports.warn_of_derived_rows(kept, keep or ())
    return kept


@dataclass
class _Sources:
    """`columns` has those of every table so far, and `visits` the new ones before `keep`."""

    layout: Layout
    has_attendance: bool
    problems: Problems = field(default_factory=Problems)
    columns: list[str] = field(default_factory=list)
    visits: list[Table] = field(default_factory=list)
    subjects: Table | None = None

    def read(self, source: Any, role: str, settings: Mapping[str, Any]) -> Table | None:
        """One of the model's tables, or None if it has a problem."""
        with self.problems.gather():
            if role == "subjects":
                self.subjects = self.subjects or self._opened(source, role, settings)
                return self.subjects
            found = self._opened(source, role, settings)
            if found is source or role not in ("visits", "attendance"):
                return found
            if settings.get("wide") and role == "attendance":  # the grid's new column
                self.columns.append(settings["element"])
            found.mark_ids(settings.get("subject") or self.layout.subject)
            if role == "visits":
                return self._shaped(found)
            return _kept(found, settings.get("keep"))
        return None

    def _opened(self, source: Any, role: str, settings: Mapping[str, Any]) -> Table:
        if isinstance(source, Table) and source.outdated:
            raise InputError(
                f"{source.source} was read before {listing(source.outdated)} changed, and cannot "
                "be read again. Call replace() on a model that has not loaded its tables, such as "
                "one from Model.from_toml()"
                + (", or pass the visits again." if role == "visits" else ".")
            )
        layout = self.layout
        names = [layout.subject, layout.time, layout.arm]
        names += [settings.get(key) for key in ("subject", "element", "group", "weight")]
        names += [column for times in (layout.wide or {}).values() for column in times]
        sheet = {"visits": "sheet", "attendance": "sheet", "subjects": "subjects_sheet"}.get(role)
        found = read_table(
            aligned(source, role),
            layout.reading(),
            sheet=settings.get(sheet or ""),
            expected=[name for name in names if name],
            role=role,
        )
        self.columns += list(found.frame.columns)
        return found

    def _shaped(self, found: Table) -> Table | None:
        layout = self.layout
        if layout.wide:
            linked = layout.subjects is not None or self.has_attendance
            if linked and layout.subject == wide.NUMBERED and not found.has(layout.subject):
                raise InputError(
                    "The model's other tables are matched to the visits by id, so subject in "
                    f"[data] must name the column of ids. {suggest('id', found.frame.columns)}"
                )
            found = wide.stack_visits(found, layout.wide, layout.time, layout.subject)
            self.columns += list(found.frame.columns)
        if layout.subjects is not None:
            if self.subjects is None:
                return None
            found = joining.join_subjects(found, self.subjects, layout.subject)
        found.left_out = {}  # one record, which the kept rows share
        self.visits.append(found)
        return _kept(found, layout.keep, layout)

    def refuse_unknown_columns(self) -> None:
        known = Table(pd.DataFrame(columns=list(dict.fromkeys(self.columns))), "")
        for setting in ("missing", "categories", "labels"):
            given = getattr(self.layout, setting)
            for name in given if isinstance(given, dict) else ():
                if not known.has(name):
                    self.problems.add(
                        f"{setting}: no table has a column {name!r}. {suggest(name, self.columns)}"
                    )


def _outdated(table: Table, role: str, old: Layout, new: Layout) -> list[str]:
    """The settings that differ, and that were used up when this table was read."""
    names = Reading.names()
    if role == "visits":
        names += ["sheet", "keep", "wide", "subjects", "subjects_sheet"]
        names += ["subject"] * bool(old.wide or old.subjects is not None)
        names += ["time"] * bool(old.wide)
    elif role == "subjects":
        names += ["subjects_sheet"]
    else:
        names.remove("time_unit")

    def bearing(layout: Layout, name: str) -> Any:
        value = getattr(layout, name)
        if name == "subjects":
            return id(value)
        if name in Reading.names() and isinstance(value, dict) and role != "visits":
            return {column: own for column, own in value.items() if table.has(column)} or None
        return value

    return [name for name in names if bearing(old, name) != bearing(new, name)]


def with_outdated_marked(spec: Spec, old: Layout, new: Layout, given: list[Any]) -> Spec:
    """A table that is held ignores a changed setting, so `with_tables` must refuse it.

    The tables in `given` have just been passed in, and are left alone.
    """

    def mark(source: Any, role: str, settings: Mapping[str, Any]) -> Any:
        if not isinstance(source, Table) or any(source is one for one in given):
            return source
        names = _outdated(source, role, old, new)
        return replace(source, outdated=(*source.outdated, *names)) if names else source

    return map_sources(spec, mark)


def with_tables(spec: Spec, layout: Layout) -> Spec:
    """The model's sections with a Table in place of each source. One that is a Table stays."""
    sources = _Sources(layout, "membership" in spec)
    if layout.subjects is not None:  # first, since the visits need it
        sources.read(layout.subjects, "subjects", spec["data"])
    spec = map_sources(spec, sources.read)
    sources.problems.raise_any()
    if sources.visits and "stages" not in spec:
        sources.refuse_unknown_columns()
        sources.problems.raise_any()
    if sources.visits and sources.subjects:
        joining.report_unmatched(sources.visits, sources.subjects, layout.subject, layout.arm)
    return spec
