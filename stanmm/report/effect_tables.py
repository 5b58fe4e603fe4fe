"""Adjusted means and effects, as a paper tabulates them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stanmm.estimand.subgroups import WHOLE_TRIAL, subgroups
from stanmm.estimand.words import assumed, scale_words
from stanmm.posterior.borrowing import ALONE, BORROWING
from stanmm.posterior.display import probability
from stanmm.posterior.summary import heavy_tailed, subgroup_column
from stanmm.report.document import Table
from stanmm.report.headline import worded
from stanmm.report.numbers import decimals_of, estimates, fixed, with_interval
from stanmm.report.source import Source, whole_trial
from stanmm.trial.visits import shown

MEASURES = {
    "difference": "Difference",
    "ratio": "Ratio",
    "odds_ratio": "Odds ratio",
    "standardised": "Standardised difference",
}
Columns = list[tuple[str, Any]]  # not a dict, since a label of the user's can repeat a heading


def frame_of(columns: Columns) -> pd.DataFrame:
    cells = pd.DataFrame({j: list(values) for j, (_, values) in enumerate(columns)}, dtype=object)
    return cells.set_axis([heading for heading, _ in columns], axis=1)


def _interval(source: Source) -> str:
    return "(95% CI)" if source.rubin else "(95% CrI)"


def _measure(source: Source) -> str:
    measure = MEASURES[source.estimand.measure if source.estimand else "difference"]
    return measure + " in change" * bool(
        source.estimand and source.estimand.change_from is not None
    )


def _note(source: Source, *tables: pd.DataFrame) -> str:
    if source.rubin:
        return "Means over the imputed trials, by Rubin's rules. CI: confidence interval."
    shortest = source.options.get("hpd")
    return (
        f"Posterior means{' (medians for ratios)' * source.is_ratio}. CrI: credible interval"
        + (", the shortest one for effects." if shortest else ".")
        + " * A median, since the posterior has heavy tails."
        * any(heavy_tailed(table).any() for table in tables)
    )


def _what(source: Source, scale: str) -> str:
    """A scale in words."""
    if source.estimand:
        return worded(source, scale_words(source.fit.design, source.estimand, scale))
    words = source.overall.loc[source.overall["scale"] == scale, "estimand"].iloc[0]
    return worded(source, words.partition(";")[0])


def _effects(rows: pd.DataFrame, decimals: int) -> list[str]:
    cells = zip(estimates(rows, decimals), rows["p_positive"].isna(), strict=True)
    return ["none in this model" if ruled_out else cell for cell, ruled_out in cells]


def _chances(source: Source, rows: pd.DataFrame, sign: int) -> Columns:
    """How sure each effect is: in the good direction, where `sign` gives one."""
    above = rows["p_positive"]
    if "df" in rows:
        found = {"Two-sided p": 2 * np.minimum(above, 1 - above)}
    elif sign:
        found = {"Probability of benefit": above if sign > 0 else 1 - above}
    else:
        found = {f"Probability above {int(source.is_ratio)}": above}
    if "threshold" in rows:
        size = rows["threshold"].iloc[0]
        lines = {1: ("above", size), -1: ("below", 1 / size if source.is_ratio else -size)}
        for side, line in [lines[sign]] if sign else lines.values():
            chance = rows[f"p_{side}"].where(above.notna())
            if "df" in rows:
                found[f"One-sided p for {side} {line:.4g}"] = 1 - chance
            else:
                found[f"Probability of an effect {side} {line:.4g}"] = chance
    return [
        (name, ["" if np.isnan(p) else probability(p) for p in own]) for name, own in found.items()
    ]


def _when(source: Source, times: Any) -> Columns:
    labels = [shown(time, source.visits) for time in times]
    return [(source.names.time, labels)] if source.fit.model.layout.time else []


def _seen(source: Source, rows: pd.DataFrame) -> Columns:
    """The number of outcomes in each row's arm, where its time is a planned visit."""
    trial = source.fit.design.trial
    if (schedule := trial.schedule) is None:
        return []
    counts = trial.frame.groupby([schedule.visit_of(trial.time), "_arm_label"]).size()
    visits = [schedule.visit_at(source.when(time)) for time in rows["time"]]
    own = zip(visits, rows["arm"], strict=True)
    return [("Seen", ["" if v is None else f"{counts.get((v, arm), 0):,}" for v, arm in own])]


def by_visit(source: Source, scale: str) -> Table:
    """Each arm's adjusted mean at each visit, beside its effect. Pooled arms get a row more."""
    if source.estimand is None:
        return _pooled(source, scale)
    levels = source.margins[source.margins["scale"] == scale]
    effects = source.overall[source.overall["scale"] == scale]
    decimals, interval = source.decimals(scale), _interval(source)
    # A ratio or a standardised difference is not in the means' units.
    own_decimals = decimals if source.estimand.measure == "difference" else decimals_of(levels)
    left = _seen(source, levels) + [(f"Adjusted mean {interval}", estimates(levels, own_decimals))]
    if (start := source.estimand.change_from) is not None:
        rows = levels[["time", "change", "change_lower", "change_upper"]].itertuples(index=False)
        changes = [
            "" if source.when(time) == start else with_interval(mean, low, high, decimals)
            for time, mean, low, high in rows
        ]
        left.append((f"Change since {source.at(start)} {interval}", changes))
    right: Columns = []
    if len(effects):
        if other := source.sides[effects["contrast"].iloc[0]][1]:
            word = "to" if source.is_ratio else "from"
            right = [(f"{_measure(source)} {word} {other} {interval}", _effects(effects, decimals))]
        right += _chances(source, effects, source.direction(scale))
    keys = {
        "left": zip(levels["time"], map(source.arm, levels["arm"]), strict=True),
        "right": zip(
            effects["time"], (source.sides[c][0] for c in effects["contrast"]), strict=True
        ),
    }
    places = {side: {key: k for k, key in enumerate(own)} for side, own in keys.items()}
    times = list(dict.fromkeys(levels["time"]))
    order = sorted(places["left"] | places["right"], key=lambda key: times.index(key[0]))
    columns = _when(source, [time for time, _ in order])
    if source.fit.model.layout.arm or not columns:
        columns.append((source.names.arm, [arm for _, arm in order]))
    stubs = len(columns)
    for place, own in ((places["left"], left), (places["right"], right)):
        columns += [
            (h, [cells[place[key]] if key in place else "" for key in order]) for h, cells in own
        ]
    note = _note(source, levels, effects)
    note += " Adjusted means are for all subjects, as if each were in that arm and had been seen."
    caption = f"The {_what(source, scale)}" + " in each arm" * (
        len(source.fit.design.trial.arms) > 1
    )
    return Table(caption, frame_of(columns), note, stubs)


def _of_contrasts(source: Source, rows: pd.DataFrame) -> Columns:
    return [*_when(source, rows["time"]), ("Comparison", map(source.comparison, rows["contrast"]))]


def _pooled(source: Source, scale: str) -> Table:
    rows = source.overall[source.overall["scale"] == scale].sort_values("time", kind="stable")
    columns = _of_contrasts(source, rows)
    columns.append(("Studies", [words.partition(" pooling of ")[2] for words in rows["estimand"]]))
    stubs = len(columns)
    columns.append((f"Difference {_interval(source)}", _effects(rows, source.decimals(scale))))
    columns += _chances(source, rows, source.direction(scale))
    caption = f"Pooled effects on the {_what(source, scale)}"
    return Table(caption, frame_of(columns), _note(source, rows), stubs)


def other_variance(source: Source, title: str, effects: pd.DataFrame) -> Table:
    rows, scale = whole_trial(effects), source.scales[0]
    rows, decimals = rows[rows["scale"] == scale], source.decimals(scale)
    columns = _of_contrasts(source, rows)
    stubs, by_rubin = len(columns), "df" in rows
    columns.append(
        (f"{_measure(source)} (95% {'CI' if by_rubin else 'CrI'})", _effects(rows, decimals))
    )
    columns.append(
        ("Standard error" if by_rubin else "SD", [fixed(v, decimals) for v in rows["sd"]])
    )
    note = (
        "The posterior takes the assumption about dropout as true, and so gains precision from it. "
        "Rubin's rules keep the loss of information near that under missing at random. Report the "
        "one that the analysis plan names."
    )
    columns += _chances(source, rows, source.direction(scale))
    return Table(title, frame_of(columns), note, stubs)


def by_subgroup(source: Source) -> Table:
    """The last visit's effect in each subgroup, and each later subgroup against the first."""
    by, scale = str(subgroup_column(source.effects)), source.scales[0]
    rows = source.last_of(source.effects).sort_values(
        "contrast", key=lambda names: names.map(list(source.sides).index), kind="stable"
    )
    members = subgroups(source.fit.design, by)
    members[WHOLE_TRIAL] = np.ones(len(source.fit.design.trial.subjects), dtype=bool)
    own = rows[by].isin(list(members)).tolist()
    labels = [
        "All subjects" if level == WHOLE_TRIAL else level if alone else f"Interaction: {level}"
        for level, alone in zip(rows[by], own, strict=True)
    ]
    columns: Columns = [("Comparison", map(source.comparison, rows["contrast"]))]
    columns.append((source.names.column(by), labels))
    if source.data:
        sizes = [f"{members[level].sum():,}" if level in members else "" for level in rows[by]]
        columns.append(("Subjects in all arms", sizes))
    decimals = source.decimals(scale)
    columns.append((f"{_measure(source)} {_interval(source)}", _effects(rows, decimals)))
    columns += _chances(source, rows, source.direction(scale))
    when = f" at {source.at(rows['time'].iloc[0])}" * bool(source.fit.model.layout.time)
    note = _note(source, rows) + " An interaction compares two subgroups' effects"
    benefit = source.direction(scale) and not source.rubin
    note += (
        ", and its probability of benefit is that the first named gains more." if benefit else "."
    )
    caption = f"Effects on the {_what(source, scale)}{when}, by {source.names.column(by)}"
    return Table(caption, frame_of(columns), note, 2)


def over_windows(source: Source, windows: pd.DataFrame) -> Table:
    by, scale = source.fit.model.reporting.by, windows["scale"].iloc[0]
    ends = zip(windows["start"], windows["end"], strict=True)
    columns: Columns = [("Window", [f"{source.at(a)} to {source.at(b)}" for a, b in ends])]
    columns.append(("Comparison", map(source.comparison, windows["contrast"])))
    if by:
        columns.append((source.names.column(by), windows[by].replace(WHOLE_TRIAL, "All subjects")))
    columns.append(("Gap", windows["quantity"]))
    stubs, size = len(columns), windows["threshold"].iloc[0]
    decimals = source.decimals(scale) if scale in source.scales else decimals_of(windows)
    columns.append((f"Mean gap {_interval(source)}", estimates(windows, decimals)))
    for side, line in (("above", size), ("below", -size)):
        chances = 1 - windows[f"p_{side}"] if source.rubin else windows[f"p_{side}"]
        heading = "One-sided p for" if source.rubin else "Probability"
        certain = (windows["quantity"] == "absolute") & (side == "below" or size <= 0)
        columns.append((f"{heading} {side} {line:zg}", chances.map(probability).mask(certain, "")))
    note = _note(source, windows) + " An absolute gap is always above zero." * (not source.rubin)
    caption = f"Mean gaps between the curves of the {_what(source, scale)}"
    return Table(caption, frame_of(columns), note, stubs)


def beside_direct(source: Source, clustering: str) -> Table:
    scale = source.scales[0]
    rows = source.overall[(source.overall["scale"] == scale) & source.overall["direct"].notna()]
    rows = rows.sort_values("time", key=lambda times: times.map(source.when), kind="stable")
    columns, decimals = _of_contrasts(source, rows), source.decimals(scale)
    stubs = len(columns)
    columns.append((f"This model {_interval(source)}", _effects(rows, decimals)))
    direct = zip(rows["direct"], rows["direct_se"], strict=True)
    cells = [
        f"{fixed(value, decimals)} ({fixed(se, decimals) or 'unknown'})" for value, se in direct
    ]
    columns.append(("Direct estimate (standard error)", cells))
    note = (
        "The direct estimate compares the arms at that visit without this model"
        + f", with {clustering}" * bool(clustering)
        + "."
    )
    if any(
        len(fit.design.trial.y) > len(fit.design.trial.subjects) for fit in source.studies.values()
    ):
        note += (
            " It fills in missed visits from each subject's others, by regression within the arm, "
            "so under dropout it is not the difference of the observed means."
        )
    return Table("Effects with and without the model", frame_of(columns), note, stubs)


def with_and_without_borrowing(source: Source, alone: pd.DataFrame) -> Table:
    scale = source.scales[0]
    both = [source.overall.assign(analysis=BORROWING), alone.assign(analysis=ALONE)]
    rows = pd.concat(both).sort_index(kind="stable").reset_index(drop=True)
    rows = rows[rows["scale"] == scale]
    rows = rows.sort_values("time", key=lambda times: times.map(source.when), kind="stable")
    columns = [*_of_contrasts(source, rows), ("Analysis", rows["analysis"])]
    stubs = len(columns)
    heading = f"{_measure(source)} {_interval(source)}"
    columns.append((heading, _effects(rows, source.decimals(scale))))
    columns += _chances(source, rows, source.direction(scale))
    caption = "Effects with the historical controls, and from the trial alone"
    return Table(caption, frame_of(columns), _note(source, rows), stubs)


def of_controls(source: Source, controls: pd.DataFrame) -> Table:
    """From a fit's `historical_controls`."""
    columns = [*_when(source, controls["time"]), ("Source", controls["source"])]
    stubs, decimals = len(columns), source.decimals(source.fit.design.family.main)
    columns.append(("Mean (95% interval)", estimates(controls, decimals)))
    columns.append(("Patients", [fixed(count, 0) for count in controls["patients"]]))
    note = (
        "An earlier study has its own confidence interval, and the other rows credible intervals. "
        "For the prediction, Patients is how many it is worth, before any vague component is added."
    )
    caption = f"The mean of {source.names.outcome} under control, in earlier studies and this trial"
    return Table(caption, frame_of(columns), note, stubs)


def beside_mar(source: Source) -> Table | None:
    """Where the model assumes something else after dropout: the last effect under both."""
    fit, estimand, final = source.fit, source.estimand, source.final
    if estimand is None or estimand.at_random or source.rubin or final.empty:
        return None
    time, scale = final["time"].iloc[0], source.scales[0]
    at_random = replace(estimand.under_mar(), times=(source.when(time),), scales=(scale,))
    main = worded(source, assumed(fit.design, estimand)).replace("as at", "missing at")
    found = {
        f"{main} (main analysis)": final.set_index("contrast").to_dict("index"),
        "missing at random": fit._tables.brief(at_random, None),
    }
    rows = pd.DataFrame(
        own[contrast] | {"contrast": contrast, "assumption": assumption}
        for contrast in final["contrast"]
        for assumption, own in found.items()
    ).drop(columns="threshold", errors="ignore")
    columns: Columns = [("Comparison", map(source.comparison, rows["contrast"]))]
    columns.append(("After dropout", rows["assumption"]))
    columns.append((f"{_measure(source)} (95% CrI)", estimates(rows, source.decimals(scale))))
    columns += _chances(source, rows, source.direction(scale))
    caption = f"The effect at {source.at(time)} under two assumptions about dropout"
    return Table(caption, frame_of(columns), _note(source, rows), 2)
