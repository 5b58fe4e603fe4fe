"""Coefficients, other parameters, priors and criteria, under names in words."""

import pandas as pd

from stanmm.posterior.display import number, probability
from stanmm.report.document import Table
from stanmm.report.effect_tables import Columns, frame_of
from stanmm.report.numbers import decimals_for, decimals_of, estimates, fixed, with_interval
from stanmm.report.source import Source
from stanmm.staged.series import SHRINKAGE
from stanmm.staged.studies import POOLED

CRITERIA = {
    "dbar": "D-bar",
    "neg_lpml": "\u2212LPML",
    "dic3": "DIC3",
    "p_d": "pD",
    "dic": "DIC",
    "elpd_loo": "Leave-one-out score",
    "elpd_loo_se": "Its standard error",
    "pareto_k_max": "Largest Pareto k",
    "pareto_k_high": "Subjects with a high k",
}
RATIOS = {"odds": "Odds ratio", "rate": "Rate ratio", "geometric": "Geometric mean ratio"}
NOTE = "Posterior means. CrI: credible interval."


def parameters(source: Source) -> Table:
    summary = source.fit.summary()
    decimals = map(decimals_for, (summary["upper"] - summary["lower"]) / 3.92)
    columns: Columns = [
        ("Parameter", map(source.names.parameter, summary.index)),
        ("Estimate (95% CrI)", estimates(summary)),
        ("SD", map(fixed, summary["sd"], decimals, strict=True)),
        ("Effective draws", [fixed(size, 0) for size in summary["ess_bulk"]]),
        ("In the tails", [fixed(size, 0) for size in summary["ess_tail"]]),
        ("R-hat", [fixed(value, 3) for value in summary["r_hat"]]),
    ]
    return Table("Parameters" if source.single else "Pooled parameters", frame_of(columns), NOTE)


def coefficients(source: Source) -> Table:
    """With their ratios under a log or logistic link, and beside the classical estimates."""
    reporting = source.fit.model.reporting
    level = 0 if source.single and reporting.windows else reporting.threshold
    table = source.fit.coefficients(level)
    columns: Columns = [("Coefficient", map(source.names.term, table.index))]
    columns.append(("Estimate (95% CrI)", estimates(table)))
    for kind, words in RATIOS.items():
        if f"{kind}_ratio" in table:
            rows = table[[f"{kind}_{end}" for end in ("ratio", "lower", "upper")]].to_numpy()
            cells = [
                "" if pd.isna(mid) else with_interval(mid, low, high, max(2, decimals_for(mid)))
                for mid, low, high in rows
            ]
            columns.append((f"{words} (95% CrI)", cells))
    columns.append((f"Probability above {level:g}", map(probability, table["p_above"])))
    classical = [
        ""
        if pd.isna(value)
        else f"{fixed(value, decimals_for(se))} ({fixed(se, decimals_for(se))})"
        for value, se in zip(table["classical"], table["classical_se"], strict=True)
    ]
    columns.append(("Classical estimate (standard error)", classical))
    note = "Posterior means, and medians for ratios. CrI: credible interval."
    return Table("Fixed effects, beside their classical estimates", frame_of(columns), note)


def by_stage(source: Source) -> Table:
    """Each coefficient in each study, and pooled after each stage."""
    stages, order = source.fit.stages(), list(source.fit.coefficient_draws())
    pooled = stages["study"] == POOLED
    alone = stages[~pooled].drop_duplicates(["study", "name"], keep="last")
    together = stages[pooled & (stages["stage"] > 1)]
    together = together.assign(study="pooled, stage " + together["stage"].astype(str))
    rows = pd.concat([alone, together])
    cells = [
        [source.names.term(name), study, cell]
        for name in order
        if len(own := rows[rows["name"] == name])
        for study, cell in zip(own["study"], estimates(own, decimals_of(own)), strict=True)
    ]
    frame = pd.DataFrame(cells, columns=["Coefficient", "Study", "Estimate (95% CrI)"])
    note = NOTE + f" {SHRINKAGE}" * (source.fit.pooling == "hierarchical")
    return Table("Coefficients by study and by stage", frame, note, 2)


def priors(source: Source, caption: str, given: pd.Series) -> Table:
    names = map(source.names.parameter, given.index)
    return Table(caption, frame_of([("Parameter", names), ("Prior", given)]), stubs=2)


def criteria(source: Source) -> Table:
    values = source.fit.criteria().dropna().to_frame("Value")
    if source.single and len(source.fit.design.parts) > 1:
        parts = source.fit.criteria(by_part=True).drop("overall").T
        values = values.join(parts.rename(columns="The {} part".format))
    values = values.loc[[name for name in CRITERIA if name in values.index]]

    def cell(name: str, value: float) -> str:
        return (
            number(value) if name == "pareto_k_max" else fixed(value, int(name != "pareto_k_high"))
        )

    columns: Columns = [("Criterion", values.index.map(CRITERIA))]
    columns += [
        (str(name), map(cell, values.index, own, strict=True)) for name, own in values.items()
    ]
    return Table("Criteria for comparing models", frame_of(columns))
