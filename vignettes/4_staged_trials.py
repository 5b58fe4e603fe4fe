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
from helpers import fit, say, show, with_interval

import stanmm as sm

visits = sm.simulate.three_trials().visits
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

# %%
peer = ["peer:C(month)[T.3]", "peer:C(month)[T.6]", "peer:C(month)[T.9]"]
sm.plot.forest(adherence, peer, classical=True)

# %% tags=["prose"]
row = adherence.coefficients().loc[peer[0]]
by_row = fit("adherence by row", model.replace(weights="row"), two, told="conflict")
by_row = by_row.coefficients().loc[peer[0]]
arms = adherence.effects(arms=("peer", "usual")).set_index("time")
arms = np.exp(arms[["mean", "lower", "upper"]])
say(
    "Pooled, the odds ratio of taking a dose, peer support to usual care, is "
    f"{with_interval(arms.loc[3], 2)} at month 3. It was {with_interval(arms.loc[0], 2)} at "
    "baseline. The coefficient in the plot is the log of the one over the other: a ratio of odds "
    f"ratios, {row['odds_ratio']:.2f} ({row['odds_lower']:.2f} to {row['odds_upper']:.2f}), and "
    "not the arms' odds ratio.\n\nThe dissertation resampled rows, which "
    f"here gives an SD of {by_row['sd']:.2f} on the log odds, against {row['sd']:.2f} by person. "
    "How would a sceptic and an enthusiast read this, if a log odds ratio of 0.7 is what the "
    "enthusiast expects?"
)

# %%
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
    earlier = fit(f"depression {pooling}", model, two, told="conflict")
    beijing = visits[visits["study"] == "Beijing"]
    return earlier.add(beijing, "Beijing", outcome_range=[0, 30], progress=False)


fits = {pooling: depression(pooling) for pooling in ("partition", "carry", "hierarchical")}
show(fits["partition"].table())

# %%
sm.plot.forest(fits["partition"], ["visit", "peer:visit", "reminder:visit"])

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
found = [f"> {t}" for t in fits["partition"].warnings if "conflict on peer:visit" in t]
series = pd.concat(sm.simulate.three_trials(seed).visits for seed in range(40))
slopes = series.groupby(["study", "arm"])[["visit", "depression"]].apply(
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
