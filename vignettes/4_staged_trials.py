# %% [markdown]
# # Three trials in stages
#
# Huh (2012) followed three trials of support for people who take antiretroviral drugs: peer support
# in New York, peers and pagers in Seattle, and alarms and nurses in Beijing. He updated the
# estimates as each trial arrived, although the trials differ in their arms, visits and scales.
#
# **The data on this page are simulated**, since we know of no public copy of his. They have his
# sample sizes. With `matched=True`, each arm's mean at each visit is made to equal the estimate in
# his Tables 5 and 6, whatever the seed. So each study's estimates below agree with his by
# construction, and are no test of stanmm. The standard deviations (SDs), the pooling and the checks
# are stanmm's own work. Unlike his patients, ours never miss a visit.

# %%
import numpy as np
import pandas as pd

import stanmm as sm

visits = sm.simulate.three_trials(matched=True).visits
visits.groupby(["study", "arm"], sort=False)["patient"].nunique().to_frame("patients")

# %% [markdown]
# To compare the trials, we say which interventions each arm holds. Each intervention becomes a
# column of 0s and 1s for the formula. Pagers and alarms both count as reminders.

# %%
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
first_two = visits[visits["study"] != "Beijing"]
beijing = visits[visits["study"] == "Beijing"]

# %% [markdown]
# ## Adherence in New York and Seattle
#
# Adherence is the share of doses taken, and is mostly near 0 or 1. The family `fractional` models
# the log odds of its mean, and assumes no distribution. Its intervals come from a Bayesian
# bootstrap, which refits the model many times with random weights on the patients. Each visit is a
# contrast with baseline, and `priors="huh"` gives the dissertation's priors.

# %%
stages = sm.Stages("study", ["New York", "Seattle"], interventions=interventions, time="contrasts")
model = sm.Model(
    "adherence ~ peer * reminder * month",
    stages,
    time="month",
    family="fractional",
    priors="huh",
    **layout,
)
adherence = model.fit(first_two, seed=1)

# %% [markdown]
# That warning is about usual care: by month 3, adherence had risen in New York and fallen in
# Seattle. The next table has the coefficient that the dissertation stresses, peer support by month
# 3, beside its Table 5. By default, pooling is Huh's method: it averages the studies' coefficients,
# draw by draw, weighted by their numbers of patients.


# %%
def beside_huh(fit, name, published):
    """Each study's estimate and the pooled one, at the last stage."""
    rows = fit.stages().query("name == @name and stage == stage.max()").set_index("study")
    rows["Huh"] = pd.Series(published)
    return rows[["mean", "sd", "lower", "upper", "Huh"]]


peer = ["peer:C(month)[T.3]", "peer:C(month)[T.6]", "peer:C(month)[T.9]"]
table_5 = {"New York": "-0.28 (SD 0.50)", "Seattle": "1.67 (SD 0.63)", "pooled": "0.94 (SD 0.44)"}
beside_huh(adherence, peer[0], table_5)

# %% [markdown]
# The pooled estimate matches his. Only the means were matched, so the intervals differ a little,
# and one that ends near zero can fall on the other side of it. Here our SD in Seattle is larger, in
# part because our simulated shares vary more than his did. Our pooled interval just holds zero,
# where his does not. At month 6 the reverse happens: ours excludes zero, and his runs from −2.04 to
# 0.13.
#
# The figure adds the later visits, and the classical estimates, from logistic regression with
# errors clustered by patient. New York had no visit at month 9, so only Seattle counts there.

# %% figure="adherence-by-study" alt="Peer support's coefficients in each study, and pooled"
sm.plot.forest(adherence, peer, classical=True)

# %% [markdown]
# Each of those coefficients is the log of a *ratio* of odds ratios: the arms' odds ratio at that
# visit, over theirs at baseline. The arms' own odds ratios, peer support to usual care, are these.

# %%
log_odds = adherence.effects(arms=("peer", "usual")).set_index("time")
np.exp(log_odds[["mean", "lower", "upper"]]).rename(columns={"mean": "odds ratio"})

# %% [markdown]
# So about half of the coefficient at month 3 comes from baseline, where Seattle's peer arm adhered
# less. That gap is probably chance, although Seattle first measured adherence two weeks into the
# trial. So report the arms' odds ratios too. They show no lasting benefit, and in our data they
# favour usual care at month 6.
#
# The dissertation's bootstrap resampled rows, as `weights="row"` does. A patient's rows are
# correlated, so stanmm weights whole patients by default, and warns if you do not.
#
# ### A sceptic and an enthusiast
#
# Huh describes sceptical and enthusiastic priors, but does not fit them. We apply them to the
# pooled coefficient. The sceptic's prior is centred at 0. The enthusiast's is centred at 0.7, an
# odds ratio of 2, which is our choice. Each leaves 5% beyond the other's centre. After these
# trials, the enthusiast's interval excludes zero and the sceptic's does not.

# %% figure="sceptic-and-enthusiast" alt="The pooled coefficient under three priors"
sm.plot.sensitivity(adherence, peer[0], expected=0.7)

# %% [markdown]
# ## Depression, one study at a time
#
# Depression is scored from 0 to 60, and lower is better. The model has a line over the visits for
# each arm, and a random intercept for each patient. `peer:visit` is what peer support adds to the
# change in score at each visit. We first fit New York and Seattle.


# %%
def depression(pooling):
    stages = sm.Stages(
        "study",
        pooling=pooling,
        interventions=interventions,
        ranges={"New York": [0, 60]},
        common_range=[0, 60],
    )
    formula = "depression ~ (peer * reminder + reminder * nurse) * visit"
    return sm.Model(formula, sm.SubjectEffects("1"), stages, time="visit", **layout)


two = depression("partition").fit(first_two, seed=1)

# %% [markdown]
# This is the reversal that Huh discusses. In New York, depression fell under usual care and rose
# slightly with peer support. In Seattle it was the other way round. stanmm tests each coefficient
# for such a conflict.
#
# When Beijing's trial arrives we add it, without fitting the others again. It used a scale half as
# long, which is stretched to match. The table is beside the dissertation's Table 6.

# %%
three = two.add(beijing, "Beijing", outcome_range=[0, 30])
table_6 = {"New York": "1.64 (SD 0.88)", "Seattle": "-1.57 (SD 0.72)", "pooled": "-0.36 (SD 0.58)"}
beside_huh(three, "peer:visit", table_6)

# %% figure="depression-by-study" alt="Peer support's slope has opposite signs in the two studies"
sm.plot.forest(three, ["visit", "peer:visit", "reminder:visit"])

# %% [markdown]
# Beijing had no peer support, so the pooled effect of peers is the same at stages 2 and 3. It did
# have reminders, and it moves their pooled effect towards zero. But its treated patients chose
# among an alarm, a nurse or both, so that part of the evidence is not randomised. `three.table()`
# has every coefficient.
#
# ## Is pooling defensible?
#
# The pooled effect of peers is near zero, with a narrow interval, although neither study's estimate
# is near zero. (New York's interval only just excludes zero, and Huh's, −0.05 to 3.40, just holds
# it.) stanmm has [three ways to pool](../../docs/pooling-trials.md). `partition`, used so far,
# describes the average of these studies. `carry` assumes that they share one true value.
# `hierarchical` lets their true values differ, and so can predict a new study.

# %%
carry = depression("carry").fit(first_two, seed=1)
hierarchical = depression("hierarchical").fit(first_two, seed=1)
rows = {
    "partition": two.summary().loc["peer:visit"],
    "carry": carry.summary().loc["peer:visit"],
    "hierarchical": hierarchical.summary().loc["peer:visit"],
    "hierarchical, a new study": hierarchical.summary().loc["new_study[peer:visit]"],
}
pd.DataFrame(rows).T[["mean", "sd", "lower", "upper"]].rename_axis("pooling")

# %% [markdown]
# Only the hierarchical intervals reflect the conflict. They say that two studies which disagree
# tell us almost nothing about peer support in a third place. Their width owes much to the prior on
# the SD between studies.
#
# ## Planning a fourth trial
#
# A fourth trial could test whether Seattle's result repeats. We plan one like Seattle's, with only
# the arms for peer support and usual care. First we look again at those two arms. Their visits 0 to
# 3 are at months 0, 3, 6 and 9.

# %%
seattle = visits[(visits["study"] == "Seattle") & visits["arm"].isin(["usual", "peer"])]
seattle.pivot_table("depression", "arm", "visit").add_prefix("visit ")

# %% [markdown]
# The peer arm starts 5 points worse, as in Huh's Table 6, and ends about level with usual care. So
# its faster fall is in part regression to the mean. The arms were randomised, so a better model
# gives them the same mean at baseline. We compare the two models at the last visit.

# %%
level = sm.SubjectEffects("1")
change = sm.Model("depression ~ arm * visit", level, time="visit", change_from=0, **layout)
common = sm.Model("depression ~ visit + arm:visit", level, time="visit", **layout)
pilot = common.fit(seattle, seed=1)
rows = {
    "change from each arm's own baseline": change.fit(seattle, seed=1).effects([3]),
    "a common baseline": pilot.effects([3]),
}
pd.concat(rows, names=["model"]).droplevel(1)[["contrast", "mean", "lower", "upper"]]

# %% [markdown]
# With a common baseline the benefit halves, and its interval holds zero. We plan with that model.
# We do not plan for either estimate, since we chose Seattle for its good result. We take 3 points
# by the last visit as the smallest benefit worth finding.
#
# `sm.sample_size` simulates trials of several sizes from the fit, and analyses each with the same
# model. A trial succeeds if its 95% interval lies below zero.

# %%
plan = sm.sample_size(pilot, effect=-3, power=0.8, trials=200, seed=1, workers=1, progress=False)
print(plan)

# %% figure="power-of-a-fourth-trial" alt="Power rises with the number of patients"
plan.plot()

# %% [markdown]
# The counts of successes scatter about the curve, because each rests on few
# trials. The curve and the false-positive rate do not come from those counts. They come from
# [the estimates and widths of all the trials' intervals](../../docs/planning.md), which say far
# more. The Monte Carlo interval shows the error that is left; raise `trials` for a protocol.
#
# For so simple a model, generalised least squares gives a formula to check against. A benefit of 3
# points is a difference in slope of 1 point a visit. The code also asks the hierarchical model
# whether peer support would help at all in a new place.

# %%
sigma, between = pilot.summary().loc[["sigma", "sd[subject:Intercept]"], "mean"]
times, covariance = np.arange(4), sigma**2 * np.eye(4) + between**2
patients = 4 * (1.96 + 0.8416) ** 2 / (times @ np.linalg.solve(covariance, times))
helps = (hierarchical.quantities["new_study[peer:visit]"] < 0).mean()
print(f"The formula gives {patients:.0f} patients. The chance that peers help is {helps:.0%}.")

# %% [markdown]
# The formula's answer lies within the Monte Carlo interval. Both sizes assume that the benefit is
# real, and the earlier trials leave that at about even odds. So the fourth trial's overall chance
# of success is well below 80%. That is also the reason to run it: the question is open. Our
# simulated patients never drop out, so a real trial would need more of them.
