# %% [markdown]
# # Acupuncture: an outcome with many zeros
#
# **The acupuncture data on this page are simulated.** Ghosh and Albert (2007) analysed daily
# volumes of vomit in patients on chemotherapy, under standard care, sham acupuncture and active
# acupuncture. We know of no public copy of that trial, so ours is drawn from their Table 1, with
# a treatment effect on days 1 to 5.

# %%
import os
from pathlib import Path

import pandas as pd
import plotnine as p9
from helpers import fit, say, show, with_error
from IPython.display import display
from scipy.special import logit

import stanmm as sm

trial = sm.simulate.acupuncture()


def model(prior):
    return sm.Model(
        "volume ~ age + arm * day",
        sm.SubjectEffects("1", prior),
        sm.Spline(knots=[2, 4, 6, 8, 10, 12], basis="truncated"),
        sm.Brownian(),
        subject="patient",
        time="day",
        arm="arm",
        reference="standard",
        family="two_part",
        amount="log1p",
        file=trial.visits,
    )


sm.plot.histogram(model("normal"))

# %%
sm.plot.observed(model("normal"))

# %% [markdown]
# ## Normal against DP effects
#
# One part is the chance of any vomiting, and the other is the amount when there is some. Each
# has a spline for each arm, an intercept for each patient, and a random walk for each patient.
# We keep the default priors, which are scaled to the data; `priors="ghosh_albert"` gives the
# paper's. Dashed lines are the true curves.

# %%
fits = {name: fit(f"acupuncture_{name}", model(name)) for name in ("normal", "dp")}
plot = sm.plot.profiles(fits, ["log_odds", "log_amount"])
truth = trial.details["margins"]
drawn = plot.data.merge(truth).astype(plot.data.dtypes[["arm", "scale"]].to_dict())
plot + p9.geom_line(p9.aes(y="value"), drawn, linetype="dashed", size=0.4)

# %% [markdown]
# Those are the paper's scales (its Figure 4). Clinicians may prefer the next three, which are
# averaged over patients.

# %%
sm.plot.profiles(fits["normal"])

# %% tags=["prose"]
covered = {
    name: one.margins().merge(truth).eval("lower <= value <= upper").mean()
    for name, one in fits.items()
}
say(
    f"On these scales the 95% bands hold {covered['normal']:.0%} of the true values under normal "
    f"effects, and {covered['dp']:.0%} under the DP. Points on one curve miss together, so one "
    "data set says little about coverage. The SD of the walk in log odds is weakly informed and "
    "mixes slowly, but no difference between arms has an R-hat above "
    f"{max(one.effects()['r_hat'].max() for one in fits.values()):.3f}."
)

# %% [markdown]
# Trials replicated from the fit should have as many zeros as the data, day by day.

# %%
sm.plot.check(fits["normal"])

# %% [markdown]
# ## Active against sham
#
# The paper summarises a window by the mean absolute gap in log odds, and reports the probability
# that it is above zero. For a continuous posterior that probability is always 1. We give the
# signed gap too, and the probability of passing a threshold, here 0.5.

# %%
sm.plot.contrasts(
    fits["normal"], arms=("active", "sham"), scale=["log_odds", "probability", "mean"]
)

# %%
windows = pd.concat(
    one.integrated_difference(window, ("active", "sham"), threshold=0.5).assign(effects=name)
    for name, one in fits.items()
    for window in ((1, 5), (6, 14))
)
show(
    windows[["effects", "start", "end", "quantity", "mean", "lower", "upper", "p_above", "p_below"]]
)

# %% tags=["prose"]
odds = truth.query("scale == 'log_odds'").pivot(index="time", columns="arm", values="value")
gap = (odds["sham"] - odds["active"]).rolling(2).mean()
seen = logit(
    trial.visits.assign(any=lambda t: t["volume"] > 0).groupby(["arm", "day"])["any"].mean()
)
raw = (seen["sham"] - seen["active"]).rolling(2).mean()
early = windows.query("start == 1 and quantity == 'absolute'")
inside = (early["lower"] <= gap.loc[2:5].mean()) & (gap.loc[2:5].mean() <= early["upper"])
say(
    f"The true absolute gap on days 1 to 5 is {gap.loc[2:5].mean():.2f}, and {inside.sum()} of the "
    f"{len(inside)} intervals hold it. The raw shares in this sample differ by "
    f"{raw.loc[2:5].mean():.2f} in log odds. A penalised spline also pulls the arms together, "
    "most of all where the true curve has a sharp dip.\n\n"
    f"On days 6 to 14 the true gap is {gap.loc[7:].mean():.2f}. The absolute gap cannot come out "
    "as zero even when the curves are the same, so read it with the signed one. On the real trial "
    "the paper reports 1.832 and 0.471 under normal effects, and 1.136 and 0.316 under the DP."
)

# %% [markdown]
# ## Beside the paper's Table 1
#
# The paper's column is its parametric model on the real trial, with variances turned to SDs. Its
# covariance of the two intercepts implies a correlation above 1, so the simulation uses 0.8.
# Under the DP, the SDs and the correlation of subject effects describe the base distribution.

# %%
paper = {
    "positive.age": -0.000734,
    "amount.age": -0.0229,
    "sigma": 0.1337,
    "sd[subject:positive.Intercept]": 0.65**0.5,
    "sd[subject:amount.Intercept]": 0.0402**0.5,
    "cor[subject:amount.Intercept,positive.Intercept]": 0.17 / (0.65 * 0.0402) ** 0.5,
    "sd[brownian:positive]": 0.017**0.5,
    "sd[brownian:amount]": 0.0116**0.5,
    "cor[brownian:amount,positive]": 0.0024 / (0.017 * 0.0116) ** 0.5,
}
table = pd.DataFrame({"paper": paper, "true": trial.truth}).rename_axis("name")
for name, one in fits.items():
    summary = one.summary()
    table[name], table[f"{name}, SD"] = summary["mean"], summary["sd"]
    table[f"{name}, MC error"] = summary["sd"] / summary["ess_bulk"] ** 0.5
show(table)
show(pd.concat({name: one.criteria(by_part=True) for name, one in fits.items()}, names=["effects"]))

# %% [markdown]
# Criteria are on the scale of the volumes themselves, so they cannot be set against the paper's.
#
# ## The concentration prior and the truncation
#
# The paper tried Gamma(0.1, 0.1) and Gamma(2, 0.1) for the concentration, with 20 atoms. Both
# allow more clusters than our truncations of 10 and 20 atoms can hold, and the fits say so. These
# two runs are short, so read the contrast with its Monte Carlo error.

# %%
variants = {"Gamma(2, 2), 20 atoms": fits["dp"]}
for shape, atoms in ((0.1, 10), (2, 20)):
    prior = sm.DP(concentration=f"gamma({shape}, 0.1)", atoms=atoms)
    label = f"Gamma({shape}, 0.1), {atoms} atoms"
    variants[label] = fit(label, model(prior), chains=2, warmup=200, draws=300)
rows = {
    label: {
        "clusters": with_error(one.summary().loc["clusters"]),
        "log odds, active - sham, day 4": with_error(
            one.effects([4], "log_odds", ("active", "sham")).iloc[0]
        ),
    }
    for label, one in variants.items()
}
show(pd.DataFrame(rows).T.rename_axis("prior"))
sm.plot.clusters(fits["dp"])

# %% [markdown]
# The plot is for the default prior. The true effects are normal, so the number of clusters
# follows its prior and means little here. The contrast hardly depends on it.

# %% [markdown]
# ## The same tools on real spending
#
# The RAND Health Insurance Experiment recorded yearly medical spending, which is often zero,
# under free care and under cost sharing. The data are those of Cameron and Trivedi (2005), as in
# the R package sampleSelection; we use site 1.

# %%
path = Path(os.environ.get("STANMM_DATA", ""), "rand_hie_site1.csv")
if path.is_file():
    spending = sm.Model(
        "spend ~ plan + year + age + female",
        sm.SubjectEffects("1"),
        subject="person",
        time="year",
        arm="plan",
        reference="free",
        family="two_part",
    )
    rand = fit("rand_hie_two_part", spending, path)
    show(rand.summary().drop(columns="ess_tail"))
    show(rand.effects(times=[3]))
    display(sm.plot.profiles(rand))
else:
    say(
        "They are not here. Put `rand_hie_site1.csv`, with the columns person, plan, year, age, "
        "female and spend, in the folder that STANMM_DATA names."
    )
