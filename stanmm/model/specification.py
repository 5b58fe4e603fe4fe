"""The model as a user states it."""

import html
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import pandas as pd

from stanmm.common.files import scratch_folder
from stanmm.common.paths import relative_path
from stanmm.common.settings import unknown_keys
from stanmm.errors import InputError
from stanmm.formula.parsing import without_bars
from stanmm.model import model_file
from stanmm.model.bars import terms_for
from stanmm.model.combinations import refuse_impossible
from stanmm.model.options import Options, Presentation, Reporting, Sampler
from stanmm.model.sources import aligned, with_outdated_marked, with_tables
from stanmm.model.specials import read_specials
from stanmm.tables import Table, read_table
from stanmm.tables.labels import clean
from stanmm.terms.base import Term
from stanmm.terms.stages import Stages
from stanmm.trial.trial import Layout


class Specification:
    """What `Model` holds: its settings and terms, read from and written to a model file."""

    layout: Layout
    options: Options
    reporting: Reporting
    presentation: Presentation
    sampler: Sampler

    def __init__(
        self,
        formula: str,
        *terms: Term | Stages,
        subject: str = "",
        time: str = "",
        arm: str | None = None,
        reference: Any = None,
        family: str = "gaussian",
        priors: str = "default",
        **settings: Any,
    ) -> None:
        known = [name for cls in model_file.SECTIONS.values() for name in cls.names()]
        if problems := unknown_keys("Model", settings, known):
            raise InputError(*problems)
        settings |= {"formula": formula, "subject": subject, "time": time, "arm": arm}
        settings |= {"reference": reference, "family": family, "priors": priors}
        sections: list[Any] = [
            cls(**{name: settings[name] for name in cls.names() if name in settings})
            for cls in model_file.SECTIONS.values()
        ]
        self.layout, self.options, self.reporting, self.presentation, self.sampler = sections
        self.options.formula, bars = without_bars(formula)
        self.options, residuals = read_specials(self.options, self.layout)
        terms += (*terms_for(bars, self.layout.subject), *residuals)
        for term in terms:
            if not isinstance(term, Term | Stages):
                raise InputError(
                    f"{term!r} is not a term. Give terms such as SubjectEffects(...), and pass "
                    "the data to fit()."
                )
        order = list(model_file.TERMS)
        self.terms = sorted(
            (t for t in terms if isinstance(t, Term)), key=lambda t: order.index(t.section)
        )
        self.stages = next((term for term in terms if isinstance(term, Stages)), None)
        refuse_impossible(self.options, terms)

    @classmethod
    def from_dict(cls, spec: Mapping[str, Any]) -> Self:
        """Make a model from the tables of a model file.

        Parameters
        ----------
        spec : mapping
            The tables by name, such as "data" and "model", as `to_dict` gives them.

        Returns
        -------
        Model
            No data are read yet.

        Examples
        --------
        >>> sm.Model.from_dict(model.to_dict())
        """
        settings, terms = model_file.build(dict(spec))
        keywords = {key: value for one in settings for key, value in one.to_table().items()}
        return cls(keywords.pop("formula"), *terms, **keywords)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model file.

        Parameters
        ----------
        path : str or path
            The TOML file. Paths inside it start from its folder.

        Returns
        -------
        Model
            No data are read yet.

        Examples
        --------
        >>> model = sm.Model.from_toml("model.toml")
        """
        return cls.from_dict(model_file.read_toml(Path(path)))

    def to_dict(self) -> dict[str, Any]:
        """The tables of the model's file.

        Returns
        -------
        dict
            The settings by table, without those that are at their defaults.

        Examples
        --------
        >>> model.to_dict()["model"]["formula"]
        """
        settings = (self.layout, self.options, self.reporting, self.presentation, self.sampler)
        spec: dict[str, Any] = {
            name: table
            for name, one in zip(model_file.SECTIONS, settings, strict=True)
            if (table := one.to_table())
        }
        terms: list[Any] = [*self.terms, self.stages] if self.stages else self.terms
        for term in terms:
            if term.repeats:
                spec.setdefault(term.section, []).append(term.to_table())
            else:
                spec[term.section] = term.to_table()
        return spec

    def to_toml(self, path: str | os.PathLike[str]) -> None:
        """Write a model file. Tables held in memory are written beside it as CSV.

        Parameters
        ----------
        path : str or path
            The file to write.

        Examples
        --------
        >>> model.to_toml("model.toml")
        """
        target, declared, labels = Path(path), dict[str, Any](), dict[str, str]()
        written = set[str]()
        with scratch_folder(target.parent) as scratch:

            def locate(source: Any, role: str, table: Mapping[str, Any]) -> str:
                if isinstance(source, str | os.PathLike):
                    return relative_path(source, target.parent)
                name = f"{target.stem}_{role}_{len(list(scratch.iterdir())) + 1}.csv"
                held = read_table(aligned(source, role), self.layout.reading(), role=role)
                held.frame.to_csv(scratch / name, index=False)
                labels.update(held.variable_labels)
                written.update(column.casefold() for column in held.frame.columns)
                for column in held.factors:
                    if order := held.declared_order(column):
                        declared[column] = list(dict.fromkeys(declared.get(column, []) + order))
                    elif held.in_numeric_order(column):
                        declared[column] = held.factors[column]
                return name

            spec = self.to_dict()
            visits = [self.layout.file, *spec.get("stages", {}).get("files", {}).values()]
            if any(isinstance(table, Table) for table in visits):  # already stacked and joined
                for setting in ("wide", "subjects", "subjects_sheet"):
                    spec["data"].pop(setting, None)
            spec = model_file.map_sources(spec, locate)
            if declared:  # which a CSV file cannot say
                spec["data"]["categories"] = declared | (self.layout.categories or {})
            labels |= spec["data"].pop("labels", {})
            if isinstance(self.layout.file, Table):  # a saved fit has only the columns that it used
                labels = {c: text for c, text in labels.items() if clean(c).casefold() in written}
            if labels:
                spec["data"]["labels"] = labels
            if self.stages and self.stages.previous:
                spec["stages"]["previous"] = locate(self.stages.previous, "fit", {})
            (scratch / target.name).write_text(model_file.write_toml(spec), encoding="utf-8")

    def replace(self, **settings: Any) -> Self:
        """A copy with some settings changed.

        Parameters
        ----------
        **settings
            Keywords of `Model`. None restores a default. A model from `loaded` or from a fit has
            read its tables, so if a setting such as `missing` or `keep` changes, it refuses to
            go on with them.

        Returns
        -------
        Model
            It has the same terms. This model is left as it is.

        Examples
        --------
        >>> model.replace(times=[3, 6], dropout="jump_to_reference")
        """
        spec = self.to_dict()
        for key, value in settings.items():
            homes = [name for name, cls in model_file.SECTIONS.items() if key in cls.names()]
            table = spec.setdefault(homes[0] if homes else "model", {})
            table[key] = value
            if value is None:
                del table[key]
        changed = self.from_dict(spec)
        if not set(settings) & set(Layout.names()):
            return changed
        given = list(settings.values())
        return self.from_dict(with_outdated_marked(spec, self.layout, changed.layout, given))

    def loaded(self, data: Any = None) -> Self:
        """A copy that holds its tables, so that they are read only once.

        Parameters
        ----------
        data : DataFrame or path, optional
            The visits, with a row for each subject and time. By default they are the model's own
            `file`.

        Returns
        -------
        Model
            It needs no `data` to be checked or fitted.

        Examples
        --------
        >>> held = model.loaded("visits.csv")
        >>> held.fit()
        """
        spec = self.to_dict()
        if data is not None:
            spec["data"]["file"] = data
            spec.get("stages", {}).pop("files", None)
        tables = [spec["data"].get("file"), *spec.get("stages", {}).get("files", {}).values()]
        if any(isinstance(t, pd.DataFrame) and t.attrs.get("simulated") for t in tables):
            spec["model"]["simulated"] = True
        if "file" not in spec["data"] and "files" not in spec.get("stages", {}):
            raise InputError("There are no visits. Pass a table, or set file in [data].")
        return self.from_dict(with_tables(spec, self.layout))

    def __repr__(self) -> str:
        def name(source: Any, role: str, table: Mapping[str, Any]) -> str:
            if isinstance(source, str | os.PathLike):
                return Path(source).name
            return getattr(source, "source", f"({role} in memory)")

        return model_file.write_toml(model_file.map_sources(self.to_dict(), name))

    def _repr_html_(self) -> str:
        return f"<strong>stanmm model</strong><pre>{html.escape(repr(self))}</pre>"
