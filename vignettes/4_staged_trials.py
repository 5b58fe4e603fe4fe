# %% [markdown]
# # Three trials in stages
#
# **The data on this page are simulated**, from the sample sizes and Tables 3 to 6 of Huh (2012).
# That dissertation followed three trials of support for people taking antiretroviral drugs: peer
# support in New York, peers and pagers in Seattle, and alarms and nurses in Beijing. The trials
# differ in arms, visits and scales.

# %%
import numpy as np
import pandas as pd
import plotnine as p9
from helpers import fit, say, show, with_interval

import stanmm as sm

series = sm.simulate.three_trials()
visits, truth = series.visits, series.details["coefficients"]
interventions = {
    "usual": [],
    "peer": ["peer"],
    "pager": ["reminder"],
    "peer and pager": ["peer", "reminder"],
    "alarm": ["reminder"],
    "nurse": ["nurse"],
    "alarm and nurse": ["reminder", "nurse"],
}
layout = {"subject": "patient", "arm": "arm", "reference": "usual"}
show(visits.groupby(["study", "arm"], sort=False)["patient"].nunique().to_frame("patients"))

# %% [markdown]
# ## Adherence
#
# Adherence is a share of doses, mostly near 0 or 1. The `fractional` family models its mean, and
# takes its uncertainty from a Bayesian bootstrap that weights people. Each visit is a contrast
# with baseline. A study is not asked about an arm or a visit that it lacks, so its cells in the
# table are empty (compare the dissertation's Table 5). The preset `huh` has its priors.

# %%
two = visits[visits["study"] != "Beijing"]
stages = sm.Stages("study", ["New York", "Seattle"], interventions=interventions, time="contrasts")
model = sm.Model(
    "adherence ~ peer * reminder * month",
    stages,
    time="month",
    family="fractional",
    priors="huh",
    **layout,
)
adherence = fit("adherence", model, two)
show(adherence.table())

# %% [markdown]
# In the forest plots a cross marks each study's true value.


# %%
def with_truth(plot, outcome):
    known = truth[truth["outcome"] == outcome].rename(columns={"study": "row"})
    rows = plot.data.merge(known).groupby(["name", "row"], as_index=False)[["value", "height"]]
    crosses = rows.mean().astype({"name": plot.data["name"].dtype})
    return plot + p9.geom_point(p9.aes("value"), crosses, color="black", shape="x", size=3)


peer = ["peer:C(month)[T.3]", "peer:C(month)[T.6]", "peer:C(month)[T.9]"]
with_truth(sm.plot.forest(adherence, peer, classical=True), "adherence")

# %% tags=["prose"]
row = adherence.coefficients().loc[peer[0]]
by_row = fit("adherence by row", model.replace(weights="row"), two, told=["conflict", "repeated"])
by_row = by_row.coefficients().loc[peer[0]]
arms = adherence.effects(arms=("peer", "usual")).set_index("time")
arms = np.exp(arms[["mean", "lower", "upper"]])
true = truth[truth["outcome"] == "adherence"].set_index(["name", "study"])["value"]
sizes = two.groupby("study")["patient"].nunique()
start, ratio = (np.exp(true[name] @ sizes / sizes.sum()) for name in ("peer", peer[0]))
say(
    "Pooled, the odds ratio of taking a dose, peer support to usual care, is "
    f"{with_interval(arms.loc[3], 2)} at month 3, and truly {start * ratio:.2f}. The coefficient "
    "in the plot is something else. It is the log of a ratio of odds ratios, month 3 to baseline: "
    f"{row['odds_ratio']:.2f} ({row['odds_lower']:.2f} to {row['odds_upper']:.2f}), and truly "
    f"{ratio:.2f}.\n\nMost of that ratio comes from baseline, where the arms' odds ratio is "
    f"{with_interval(arms.loc[0], 2)}. The simulation copies the imbalance in the dissertation's "
    f"Table 5, {start:.2f}, and this sample adds to it. In a randomised trial such a gap is "
    "chance, so report the arms' odds ratio.\n\nThe dissertation resampled rows, as "
    f'`weights = "row"` does. Here that gives an SD of {by_row["sd"]:.2f} on the log odds, '
    f"against {row['sd']:.2f} by person."
)

# %% [markdown]
# The dissertation also asks how a sceptic and an enthusiast would read the pooled coefficient.
# Their priors are centred at 0 and 0.7, and each leaves 5% beyond the other's centre. The two
# studies conflict, so this shows the method, and is no finding about peer support.

# %%
show(adherence.sensitivity(peer[0], expected=0.7).drop(columns="method"))
sm.plot.sensitivity(adherence, peer[0], expected=0.7)

# %% [markdown]
# ## Depression, one study at a time
#
# Beijing used a scale half as long, which is stretched to match. We fit the first two studies,
# and add the third when it arrives (compare the dissertation's Table 6).


# %%
def depression(pooling):
    stages = sm.Stages(
        "study",
        ["New York", "Seattle"],
        pooling,
        interventions=interventions,
        ranges={"New York": [0, 60]},
        common_range=[0, 60],
    )
    formula = "depression ~ (peer * reminder + reminder * nurse) * visit"
    model = sm.Model(formula, sm.SubjectEffects("1"), stages, time="visit", **layout)
    earlier = fit(f"depression {pooling}", model, two, told=["conflict"])
    beijing = visits[visits["study"] == "Beijing"]
    return earlier.add(beijing, "Beijing", outcome_range=[0, 30], progress=False)


fits = {pooling: depression(pooling) for pooling in ("partition", "carry", "hierarchical")}
show(fits["partition"].table())

# %%
slopes = ["visit", "peer:visit", "reminder:visit"]
with_truth(sm.plot.forest(fits["partition"], slopes), "depression")

# %% [markdown]
# Beijing had no peer support, so under `partition` the pooled effect of peers is the same at
# stages 2 and 3.
#
# ## Is pooling defensible?
#
# `partition` averages the studies, and `carry` assumes that they share one value.
# `hierarchical` lets them differ, and can predict a new study.

# %%
rows = {name: one.summary().loc["peer:visit"] for name, one in fits.items()}
rows["hierarchical, a new study"] = fits["hierarchical"].summary().loc["new_study[peer:visit]"]
show(pd.DataFrame(rows).T[["mean", "sd", "lower", "upper"]].rename_axis("peer:visit"))

# %% tags=["prose"]
found = [f"> {t}" for t in fits["partition"].warnings if "conflict on" in t]
many = pd.concat(sm.simulate.three_trials(seed).visits for seed in range(40))
slopes = many.groupby(["study", "arm"])[["visit", "depression"]].apply(
    lambda rows: np.polyfit(rows["visit"], rows["depression"], 1)[0]
)
average = [slopes[study, "peer"] - slopes[study, "usual"] for study in ("New York", "Seattle")]
say(
    "The true effects of peers per visit have opposite signs: 1.64 in New York and -1.57 in "
    "Seattle, from Table 6. Both studies' intervals above miss them. That is this sample's luck: "
    "least squares misses them alike, and over 40 simulated series it averages "
    f"{average[0]:.2f} and {average[1]:.2f}. "
    + (
        "The fit's own check says:\n\n" + "\n\n".join(found)
        if found
        else "The check for conflict missed that in these data."
    )
)
