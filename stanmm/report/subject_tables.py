"""Who was in the trial, who was seen and lost, and what they attended."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.estimand.dropout import dropout_table, last_visits, reasons_of
from stanmm.model.design import Design
from stanmm.model.reading import terms_by_stem
from stanmm.posterior.posterior import Posterior
from stanmm.report.document import Table
from stanmm.report.numbers import decimals_for, fixed, share
from stanmm.report.source import Source
from stanmm.report.without_data import FEWEST, WITHHELD, too_few
from stanmm.tables.exports import NO_VISIT, NOT_KEPT
from stanmm.terms.membership import Membership
from stanmm.trial.trial import Trial
from stanmm.trial.visits import shown

CAUSES = {
    NO_VISIT: "they have no row of visits",
    NOT_KEPT: "the selection of rows for this analysis excludes them",
}
LACKING = "they lack a covariate"


class Groups:
    """The columns of a table of subjects: each arm, and then everyone. Where there is one arm, or
    subjects change arms, there is only everyone.
    """

    def __init__(self, source: Source, trial: Trial) -> None:
        self.parallel = len(trial.arms) > 1 and not trial.layout.arm_varies
        self.labels = trial.arms if self.parallel else []
        self.names = [*map(source.arm, self.labels), "All subjects"]
        own = [trial.arm == code for code in range(len(self.labels))]
        self.members = np.array([*own, np.ones(len(trial.subjects), dtype=bool)])
        self.sizes = self.members.sum(axis=1)

    def count(self, chosen: Array | pd.Series) -> Array:
        return self.members @ np.asarray(chosen, dtype=int)

    def shares(self, counts: Array) -> list[str]:
        return [share(count, size) for count, size in zip(counts, self.sizes, strict=True)]

    def of_categories(self, counts: dict[str, Array], data: bool) -> dict[str, list[str]]:
        """Without data, one small cell withholds its whole variable, since the others would give
        it away by subtraction. The totals stay if none of them is small.
        """
        cells, table = {k: self.shares(own) for k, own in counts.items()}, list(counts.values())
        if data or not too_few(table):
            return cells
        if too_few([own[-1] for own in table]):
            return {}
        return {name: [WITHHELD] * len(self.labels) + own[-1:] for name, own in cells.items()}


def _dropped(trial: Trial) -> dict[str, int]:
    """By arm, those whom missing_covariates = "drop" left out."""
    if not trial.gaps.dropped:
        return {}
    if not (arm := trial.layout.arm):
        return {"all": len(trial.gaps.dropped)}
    ids = trial.table.labels(trial.layout.subject)
    arms = trial.table.labels(arm).groupby(ids).first().reindex(trial.gaps.dropped)
    return arms.fillna("").value_counts().to_dict()


@dataclass
class Flow:
    """Each count is by column of `groups`. The tables and the methods both take theirs from here.

    `elsewhere` counts subjects of the files who are in none of the trial's arms. `complete` says
    that those who have no row among the visits were counted. `lost` is None without follow-up.
    """

    groups: Groups
    left_out: dict[str, Array]
    elsewhere: int
    complete: bool
    measured: Array
    outcomes: Array
    lost: Array | None

    @property
    def assigned(self) -> Array:
        return self.groups.sizes + sum(self.left_out.values())


def flow_of(source: Source, design: Design) -> Flow:
    trial, groups = design.trial, Groups(source, design.trial)
    recorded = None if design.other_studies else trial.table.left_out  # studies share one record
    causes = {words: (recorded or {}).get(cause, {}) for cause, words in CAUSES.items()}
    left_out, elsewhere = {}, 0
    for words, counts in (causes | {LACKING: _dropped(trial)}).items():
        arms = trial.arms if trial.layout.arm else ["all"]
        total = sum(counts.get(arm, 0) for arm in arms)
        elsewhere += sum(counts.values()) - total
        if total:
            left_out[words] = np.array([*(counts.get(arm, 0) for arm in groups.labels), total])
    lost = None
    if trial.schedule and len(trial.schedule.times) > 1 and not trial.cross_sectional:
        lost = groups.count(last_visits(trial) < len(trial.schedule.times) - 1)
    complete = recorded is not None or not (trial.layout.keep or trial.layout.subjects is not None)
    each = np.diff(trial.starts)
    return Flow(
        groups, left_out, elsewhere, complete, groups.count(each > 0), groups.count(each), lost
    )


def of_study(study: str) -> str:
    return f" in study {study}" if study else ""


def flow_table(source: Source, study: str) -> Table:
    design = source.studies[study].design
    trial, flow = design.trial, flow_of(source, design)
    groups, notes = flow.groups, ["Percentages are of those in the analysis."]

    def plain(counts: Array) -> list[str]:
        return [f"{count:,}" for count in counts]

    rows = {}
    if flow.left_out:
        rows["Assigned" if groups.parallel else "Enrolled"] = plain(flow.assigned)
        rows |= {f"Left out, as {cause}": plain(own) for cause, own in flow.left_out.items()}
    first = "Assigned, and in the analysis" if groups.parallel and flow.complete else ""
    rows[first if first and not rows else "In the analysis"] = plain(groups.sizes)
    rows["With at least one outcome"] = groups.shares(flow.measured)
    if (unseen := groups.sizes - flow.measured).any():
        rows["With no outcome"] = groups.shares(unseen)
    if flow.lost is not None and trial.schedule:
        last = source.names.at(trial.schedule.times[-1], trial.visits)
        rows[f"Seen at the last visit, {last}"] = groups.shares(groups.sizes - flow.lost)
        rows["Dropped out before it"] = groups.shares(flow.lost)
        notes += ["Those with no outcome count as having dropped out."] * int(unseen.any())
        if "_reason" in trial.scheduled and flow.lost.any():
            reasons = reasons_of(trial)
            counts = {
                f"Reason: {r}": groups.count(reasons == r) for r in reasons.value_counts().index
            }
            if (unknown := flow.lost - groups.count(reasons.notna())).any():
                counts["No reason given"] = unknown
            rows |= groups.of_categories(counts, source.data)
            if not source.data and too_few(list(counts.values())):
                notes.append(f"Reasons are withheld where any count is below {FEWEST}.")
    rows["Outcomes analysed"] = plain(flow.outcomes)
    if flow.elsewhere:
        notes.append(f"The files also list {flow.elsewhere:,} in another arm or in none.")
    if not flow.complete:
        notes.append("Subjects who have no row among the visits that were kept are not counted.")
    frame = pd.DataFrame(
        [[name, *own] for name, own in rows.items()], columns=["Subjects", *groups.names]
    )
    return Table(f"Subjects assigned, seen and lost{of_study(study)}", frame, " ".join(notes))


def visits_table(source: Source, study: str) -> Table:
    """Empty where there are no planned visits."""
    trial = source.studies[study].design.trial
    if trial.schedule is None or len(trial.schedule.times) < 2:
        return Table("", pd.DataFrame())
    caption, times = "Subjects seen at each visit", trial.schedule.times
    if trial.layout.arm_varies:
        counts = pd.crosstab(trial.schedule.visit_of(trial.time), trial.frame["_arm"].to_numpy())
        cells, caption = counts.map("{:,}".format).to_numpy(), f"{caption}, by treatment"
    else:
        counts = dropout_table(trial).drop(columns=["arm", "time"])
        joined = [" / ".join(f"{n:,}" for n in row) for row in counts.to_numpy()]
        cells = np.reshape(joined, (len(trial.arms), -1)).T
        caption += " / who missed it but came back / who had dropped out" * (counts.shape[1] > 1)
    arms = map(source.arm, trial.arms) if trial.layout.arm else ["All subjects"]
    rows = [
        [shown(time, trial.visits), *own] for time, own in zip(times, cells.tolist(), strict=True)
    ]
    caption = caption.replace("each visit", f"each visit{of_study(study)}")
    return Table(caption, pd.DataFrame(rows, columns=[source.names.time, *arms]))


def attendance_table(source: Source, study: str) -> Table:
    """For each membership term, how many of its sessions or modules subjects attended."""
    design = source.studies[study].design
    groups, terms, rows, notes = Groups(source, design.trial), terms_by_stem(design.model), [], []
    for stem, records in design.parsed.attendance.items():
        if not isinstance(term := terms[stem], Membership):
            continue
        name = source.names.column(term.element)
        counts = np.zeros(len(design.trial.subjects), dtype=int)
        for one in records:
            history = one.history
            cells = (history.subject, history.element) if history else one.weights.nonzero()
            who = np.unique(np.array(cells), axis=1)[0]
            counts += np.bincount(who, minlength=len(design.trial.subjects))
        each = [counts[own & (counts > 0)] for own in groups.members]
        rows.append([name, "attended any", *groups.shares(groups.count(counts > 0))])
        if source.data:
            cells = [f"{np.median(n):g} ({n.min()}, {n.max()})" if len(n) else "" for n in each]
            rows.append([name, "number that they attended, median (range)", *cells])
        elements = sum(len(one.graph) for one in records)
        within = sum(len(one.graph.groups) for one in records)
        notes.append(f"{name} has {elements:,} levels{f' in {within:,} groups' * (within > 1)}.")
    frame = pd.DataFrame(rows, columns=["Attendance", "Measure", *groups.names])
    return Table(f"Attendance{of_study(study)}", frame, " ".join(notes), 2)


def clusters_table(source: Source, fit: Posterior) -> Table:
    """It needs data, since a cluster can be one person."""
    shares = fit.cluster_shares()
    sizes = shares.groupby("arm")["subjects"].transform("sum")
    decimals = decimals_for(fit.design.trial.y.std())
    rows = [
        [str(row.cluster), source.arm(row.arm), share(row.subjects, size)]
        + [fixed(mean, decimals) for mean in (row.first_outcome, row.last_outcome)]
        for row, size in zip(shares.itertuples(), sizes, strict=True)
        if size
    ]
    headings = ["Cluster", source.names.arm, "Subjects (share of the arm)"]
    frame = pd.DataFrame(rows, columns=[*headings, "Mean first outcome", "Mean last outcome"])
    if fit.design.trial.layout.arm_varies:  # a subject then belongs to no arm
        frame.iloc[:, 1] = "all"
    note = (
        "This is one partition of many. It tends to split off uncertain subjects, so read the "
        "number of clusters from the figure."
    )
    return Table("Each arm's share of each cluster", frame, note, 2)
