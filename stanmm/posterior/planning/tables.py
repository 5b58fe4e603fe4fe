"""A new trial as tables that hold no real id, and the fitted model made to read them."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from stanmm.common.arrays import Array
from stanmm.formula.parsing import split_formula
from stanmm.model.design import Design
from stanmm.model.model_file import Spec
from stanmm.model.specification import Specification
from stanmm.posterior.planning.outcome_column import OutcomeColumn
from stanmm.posterior.planning.recruitment import Recruitment, Recruits
from stanmm.terms.element_term import ElementTerm
from stanmm.terms.elements import BoundElementTerm
from stanmm.terms.residual import Residual
from stanmm.terms.timed_elements import TimedElements
from stanmm.trial.incomplete import MISSING
from stanmm.trial.kinds import Kind
from stanmm.trial.visits import labels_state_times

LAYOUT_KEPT = ("subject", "time", "arm", "arm_varies", "dropout_reason", "time_unit")
USED_UP = ("where", "keep", "nested", "elements", "order", "wide", "sheet", "subject", "group")


def _new_labels(prefix: str, count: int, real: Collection[str]) -> Array:
    """They differ from all the real ones, so that the fitted trial's tables cannot match them."""
    while any(label.startswith(prefix) for label in real):
        prefix += "x"
    return np.array([f"{prefix}{number + 1}" for number in range(count)], dtype=object)


def _unused(name: str, taken: Collection[str]) -> str:
    while name.casefold() in {other.casefold() for other in taken}:
        name = f"new_{name}"
    return name


class NewTables:
    """`visits`, the `attendance` of each membership term, and the `model` that holds both."""

    def __init__(
        self,
        design: Design,
        recruitment: Recruitment,
        recruits: Recruits,
        rows: pd.DataFrame,
        outcome: OutcomeColumn,
        values: Array,
    ) -> None:
        self.design, self.trial, self.rows = design, design.trial, rows
        self.recruitment, self.recruits = recruitment, recruits
        self.ids = _new_labels("sim", len(recruits.source), self.trial.subjects)
        self.columns = self._visit_columns() | outcome.columns(rows, values)
        self.attendance: dict[str, pd.DataFrame] = {}
        spec = design.model.to_dict()
        for section in ("membership", "session"):
            spec[section] = [
                self._term(term)
                for term in design.model.terms
                if isinstance(term, ElementTerm) and term.section == section
            ]
        self.visits = pd.DataFrame(self.columns)
        self.model = self._model(spec, outcome)

    def _visit_columns(self) -> dict[str, Any]:
        trial, rows, layout = self.trial, self.rows, self.trial.layout
        columns: dict[str, Any] = {layout.subject: self.ids[rows["_new"]]}
        if layout.arm:
            columns[layout.arm] = pd.Categorical.from_codes(rows["_arm"], trial.arms)
        if layout.time:
            columns[layout.time] = self._times(rows["_time"].to_numpy(), bool(trial.visits))
        extra = {name: name for name in trial.needed.variables}
        extra |= {trial.trials: "_trials"} if isinstance(trial.trials, str) else {}
        extra |= {layout.dropout_reason: "_reason"} if layout.dropout_reason else {}
        for term in self.design.model.terms:
            if isinstance(term, Residual) and term.weights:
                extra[term.weights] = "_weight"
            elif not isinstance(term, ElementTerm):
                extra = {name: f"_label:{name}" for name in term.labelled()} | extra
        for name, source in extra.items():
            values = rows[source]
            if name in trial.gaps.indicators:
                values = values.mask(rows[trial.gaps.indicators[name]].to_numpy() > 0)
            elif name in trial.gaps.fills:
                values = values.cat.remove_categories([MISSING])
            if _unused(name, columns) == name:
                columns[name] = values.array if values.dtype == "category" else values.to_numpy()
        for name, kept in (layout.keep or {}).items():  # so that the fitted model itself reads them
            if _unused(name, [*columns, *trial.needed.outcome.variables, *trial.labelled]) == name:
                columns[name] = kept[0] if isinstance(kept, list) else kept
        return columns

    def _times(self, times: Array, labelled: bool) -> Any:
        visits = self.trial.visits
        if not labelled:
            return times
        codes = pd.Index(list(visits.values())).get_indexer(times)
        return pd.Categorical.from_codes(codes, list(visits))

    def _attended(self, bound: BoundElementTerm) -> pd.DataFrame:
        """Each new subject's copy of what their fitted one attended, with the elements' codes."""
        if isinstance(bound, TimedElements):
            fitted = pd.DataFrame(vars(bound.history))
        else:
            cells = sparse.coo_array(bound.weights)
            fitted = pd.DataFrame(
                {"subject": cells.row, "element": cells.col, "weight": cells.data}
            )
        recruits = self.recruits
        new = {"new": range(len(self.ids)), "subject": recruits.source, "copy": recruits.copy}
        return pd.DataFrame(new).merge(fitted, on="subject")

    def _elements(self, bound: BoundElementTerm, attended: pd.DataFrame) -> pd.DataFrame:
        """The new elements in order. One that nobody attends still links its neighbours."""
        found, graph = attended[["copy", "element"]], bound.graph
        if bound.has_graph and not self._by_overlap(bound):
            unit = self.recruitment.element_unit[bound.stem]
            used = found.assign(unit=unit[found["element"]])[["copy", "unit"]].drop_duplicates()
            every = pd.DataFrame({"unit": unit, "element": range(len(graph))})
            found = used.merge(every, on="unit")[["copy", "element"]]
        found = found.drop_duplicates().sort_values(["copy", "element"], ignore_index=True)
        return found.assign(
            stem=bound.stem, fitted=np.array(graph.groups)[graph.group[found["element"]]]
        )

    @staticmethod
    def _by_overlap(bound: BoundElementTerm) -> bool:
        graphs = [getattr(prior, "graph", None) for prior in bound.term.priors().values()]
        return any(isinstance(graph, str) and graph == "overlap" for graph in graphs)

    @staticmethod
    def _edges(bound: BoundElementTerm, elements: pd.DataFrame) -> pd.DataFrame:
        pairs = sparse.triu(bound.graph.weights).tocoo()
        edges = pd.DataFrame({"element": pairs.row, "other": pairs.col, "weight": pairs.data})
        own = elements.loc[elements["stem"] == bound.stem, ["copy", "element", "label"]]
        edges = edges.merge(own.rename(columns={"label": "from"}), on="element")
        others = own.rename(columns={"label": "to", "element": "other"})
        return edges.merge(others, on=["copy", "other"])[["from", "to", "weight"]]

    def _term(self, term: Any) -> dict[str, Any]:
        """The term's settings for the new trial. Its attendance is added to the tables."""
        bound_terms = [bound for bound in self.design.elements if bound.term is term]
        attended = {bound.stem: self._attended(bound) for bound in bound_terms}
        elements = pd.concat([self._elements(b, attended[b.stem]) for b in bound_terms])
        real = [label for b in bound_terms for label in (*b.graph.labels, *b.graph.groups)]
        group = pd.factorize(pd.MultiIndex.from_frame(elements[["copy", "fitted"]]))[0]
        elements = elements.assign(
            label=_new_labels("new", len(elements), real),
            group=_new_labels("set", group.max(initial=0) + 1, real)[group],
        )
        table = {key: value for key, value in term.to_table().items() if key not in USED_UP}
        taken = list(self.columns) if term.section == "session" else [self.trial.layout.subject]
        names = {"label": _unused(term.element, taken)}
        if term.group or any(b.has_graph and b.graph.chain for b in bound_terms):
            names["group"] = _unused(term.group or "group", [*taken, names["label"]])
        table |= {"element": names["label"], "name": term.label, "group": names.get("group")}
        if any(bound.has_graph for bound in bound_terms):
            table["elements"] = elements[list(names)].rename(columns=names)
        self._set_priors(table, bound_terms, elements)
        if term.section == "session":
            self._add_sessions(bound_terms[0], elements, names)
        else:
            table |= self._membership(term, attended, elements, names)
        return {key: value for key, value in table.items() if value is not None}

    def _set_priors(
        self, table: dict[str, Any], bound_terms: list[BoundElementTerm], elements: pd.DataFrame
    ) -> None:
        """Copy any graph that was given as a table, and give each new group its old one's prior."""

        def with_graph(settings: Any, own: list[BoundElementTerm]) -> Any:
            if isinstance(settings, str) or isinstance(settings.get("graph", ""), str):
                return settings
            return settings | {"graph": self._edges(own[0], elements)}

        if not isinstance(table["prior"], dict):
            table |= with_graph(table, bound_terms)
            return
        groups = elements.drop_duplicates("group")
        table["prior"] = {
            new: with_graph(table["prior"][old], [b for b in bound_terms if b.stem == stem])
            for new, old, stem in groups[["group", "fitted", "stem"]].to_numpy()
        }

    def _add_sessions(
        self, bound: BoundElementTerm, elements: pd.DataFrame, names: dict[str, str]
    ) -> None:
        element = bound.rows_to_elements(self.rows) @ np.arange(1, len(bound.graph) + 1) - 1
        met = {"copy": self.recruits.copy[self.rows["_new"]], "element": element.astype(int)}
        found = pd.DataFrame(met).merge(elements, "left", ["copy", "element"])
        self.columns |= {name: found[key].to_numpy() for key, name in names.items()}

    def _membership(
        self,
        term: Any,
        attended: dict[str, pd.DataFrame],
        elements: pd.DataFrame,
        names: dict[str, str],
    ) -> dict[str, Any]:
        trial, subject = self.trial, self.trial.layout.subject
        rows = pd.concat(own.assign(stem=stem) for stem, own in attended.items())
        rows = rows.merge(elements, on=["stem", "copy", "element"]).sort_values(
            "new", kind="stable"
        )
        names = {"new": subject} | names | ({"weight": term.weight} if term.weight else {})
        if term.time:
            names["time"] = term.time
            by_place = trial.visits and not labels_state_times(
                trial.table, trial.layout.time, trial.visits
            )
            rows["time"] = self._times(rows["time"].to_numpy(), bool(by_place))
        rows = rows.assign(new=self.ids[rows["new"]])[list(names)].rename(columns=names)
        self.attendance[term.label] = rows.reset_index(drop=True)
        return {"file": self.attendance[term.label]}

    def _layout(self, given: dict[str, Any]) -> dict[str, Any]:
        """What the fitted trial's reader worked out is stated, so that no sample can change it."""
        trial = self.trial
        layout = {key: given[key] for key in LAYOUT_KEPT if key in given}
        categories = {
            name: list(values.categories)
            for name, values in self.columns.items()
            if isinstance(values, pd.Categorical) and name != trial.layout.time
        }
        own = trial.needed.variables
        stated = {
            "reference": trial.arms[0] if trial.layout.arm else None,
            "visits": list(trial.visits),
            "categories": categories,
            "labels": {c: text for c, text in given.get("labels", {}).items() if c in self.columns},
            "attendance_columns": trial.of_kind(Kind.ATTENDANCE),
            "baseline_columns": [
                n for n in trial.of_kind(Kind.BASELINE, Kind.EXTERNAL) if n in own
            ],
        }
        layout |= {key: value for key, value in stated.items() if value}
        return layout | {"file": self.visits, "missing": []}

    def _model(self, spec: Spec, outcome: OutcomeColumn) -> Specification:
        options = spec["model"] | {"simulated": True}
        if outcome.recoded:
            right = split_formula(options["formula"])[1].text
            options["formula"] = f"`{outcome.name}` ~ {right.strip()}"
        if outcome.stated:
            options["censored"] = outcome.censored()
        sampler = {key: v for key, v in spec.get("sampler", {}).items() if key != "seed"}
        spec |= {"data": self._layout(spec["data"]), "model": options, "sampler": sampler}
        return type(self.design.model).from_dict(spec)
