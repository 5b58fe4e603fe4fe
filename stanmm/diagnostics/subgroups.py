"""Whether the model fits each subgroup whose effect it reports.

A model can fit the whole trial and still get a subgroup wrong: its formula may tie the subgroups'
effects together, or it may give a noisy subgroup the spread of the others.
"""

import numpy as np

from stanmm.common.arrays import Array
from stanmm.diagnostics.agreement import LEVEL, limit
from stanmm.diagnostics.check import Check, NotMade
from stanmm.diagnostics.distribution import LEAST_SD_RATIO
from stanmm.diagnostics.evidence import Evidence
from stanmm.errors import listing
from stanmm.estimand.subgroups import subgroups
from stanmm.trial.visits import shown

FEWEST_ROWS = 5  # of an arm, in a subgroup at a visit


def _effects(evidence: Evidence, members: dict[str, Array]) -> list[str]:
    replicates, trial, by = evidence.replicates, evidence.trial, evidence.asked.by
    gaps = {}
    for level, rows in members.items():
        for visit, time in enumerate(np.unique(replicates.time)):
            here = rows & (replicates.visit == visit)
            reference, *others = (here & (replicates.arm == a) for a in range(len(trial.arms)))
            for arm, own in zip(trial.arms[1:], others, strict=True):
                if min(own.sum(), reference.sum()) >= FEWEST_ROWS:
                    when = f" at {shown(round(time, 2), trial.visits)}" * bool(trial.layout.time)
                    contrast = own / own.sum() - reference / reference.sum()
                    what = f"{arm} - {trial.arms[0]}{when} where {by} is {level}"
                    gaps[what] = replicates.beyond_formula(contrast)
    missed = [
        f"{what} is {abs(found.gap):.2g} {'higher' if found.gap > 0 else 'lower'}"
        for what, found in sorted(gaps.items(), key=lambda item: -abs(item[1].score))
        if abs(found.score) > limit(2 * len(gaps))
    ]
    crossed = [trial.layout.arm, f"C({by})", *[f"C({trial.layout.time})"] * bool(trial.layout.time)]
    return [
        f"The model misses the subgroups' effects. In the data, {listing(missed, 3)}. "
        "Likely cause: the formula ties the subgroups' effects together (try "
        f"{' * '.join(map(str, crossed))})."
    ] * bool(missed)


def _spreads(evidence: Evidence, members: dict[str, Array]) -> list[str]:
    replicates, by = evidence.replicates, evidence.asked.by
    if all(part.binary for part in evidence.design.parts):
        return []
    failed = []
    for level, rows in members.items():
        if min(rows.sum(), (~rows).sum()) >= FEWEST_ROWS:
            found = replicates.log_sd(replicates.squares, rows, ~rows)
            if abs(found.gap) > np.log(LEAST_SD_RATIO) and abs(found.score) > limit(
                2 * len(members)
            ):
                failed.append((-found.gap, level, found))
    return [
        f"Where {by} is {level}, the SD of the outcomes is {np.exp(found.observed):.2f} times that "
        f"of the rest, against {np.exp(found.expected):.2f} in the model, so the subgroups' "
        "intervals have the wrong widths. Likely cause: unequal SDs by subgroup (fit each alone, "
        f"with keep = {{ {by} = [...] }} in [data])."
        for _, level, found in sorted(failed, key=lambda one: one[0])[:1]
    ]


def by_subgroup(evidence: Evidence) -> list[str]:
    if evidence.asked.by is None:
        raise NotMade("no subgroups are reported")
    levels = subgroups(evidence.design, evidence.asked.by)
    members = {level: own[evidence.trial.subject] for level, own in levels.items()}
    return _effects(evidence, members) + _spreads(evidence, members)


SUBGROUPS = Check(
    "subgroups",
    "in each subgroup, the difference between arms at each visit and the SD of the outcomes are "
    f"within chance of their replicates', at a level of {LEVEL:.0%}",
    by_subgroup,
)
