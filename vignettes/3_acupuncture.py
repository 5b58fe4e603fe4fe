# %% [markdown]
# # Acupuncture: an outcome with many zeros
#
# Ghosh and Albert (2007) analysed the daily volume of vomit in 104 patients on chemotherapy, over
# 14 days. The patients had standard care, or sham or active acupuncture on days 1 to 5. The paper
# found some evidence that active acupuncture lowers the chance of vomiting while it is given, and a
# placebo effect of the sham. It also found that a Dirichlet process (DP), which lets the patients
# fall into clusters, fits better than a normal distribution of patients.
#
# **The acupuncture data on this page are simulated**, since we know of no public copy of that
# trial. [Another vignette](7_headache.md) has a real, different trial of acupuncture. The paper's
# DP pointed to a distribution of patients with more than one mode, which it does not describe. So
# we put the patients in three clusters, with the variances that its DP found. The other true values
# are those of the normal model in its Table 1. The number of clusters and the exact curves over
# time are our own choices.

# %% figure="volumes" alt="A histogram of daily volumes, with a tall bar at zero"
import os
from pathlib import Path

import numpy as np
import pandas as pd
import plotnine as p9
from scipy.special import ndtri

import stanmm as sm

trial = sm.simulate.acupuncture(subjects="clustered")
layout = {"subject": "patient", "time": "day", "arm": "arm", "reference": "standard"}
sm.plot.histogram(sm.Model("volume ~ arm * day", **layout), trial.visits)

# %% [markdown]
# That is our counterpart of the paper's Figure 1: many days have no vomiting at all. Its Figure 2
# shows each arm's mean of log(volume + 1), zeros included. The bars here are one standard error
# each way.

# %% figure="mean-log-volume" alt="Mean log volume by day, lowest under active acupuncture to day 5"
sm.plot.observed(sm.Model("log1p(volume) ~ arm * day", **layout), trial.visits)

# %% [markdown]
# ## The paper's two models
#
# A [two-part model](../../docs/two-part-models.md) has one regression for the log odds of any
# vomiting, and one for log(volume + 1) when there is some. stanmm calls them `positive` and
# `amount`. Each has a penalised spline for each arm, an intercept for each patient, and a random
# walk (a Brownian path) for each patient, which makes nearby days alike.
#
# The two models differ only in the distribution of the patients' intercepts. The preset
# `ghosh_albert` gives the paper's priors. Under the DP it also gives all arms the same cluster
# weights, as the paper does; by default each arm has its own.


# %%
def model(prior, shared_path=False):
    return sm.Model(
        "volume ~ age + arm * day",
        sm.SubjectEffects("1", prior),
        sm.Spline(knots=[2, 4, 6, 8, 10, 12], basis="truncated"),
        sm.Brownian(shared=shared_path),
        family="two_part",
        amount="log1p",
        priors="ghosh_albert",
        **layout,
    )


normal = model("normal").fit(trial.visits, seed=1)
dp = model("dp").fit(trial.visits, seed=1)

# %% [markdown]
# Neither fit warns of poor convergence, although the DP needs several times as long. The first
# warning is the normal model's and the second is the DP's, and both are about the amounts on day
# 11. The true difference there is zero. So here the models are right, and the direct estimate,
# [which does not use the model](../../docs/effect.md#the-direct-estimate), is off by chance.
# Standard care got only 2 of the 17 patients in the cluster that vomits most, and its volumes on
# that day are low. With real data we could not know that, and would report both estimates.
#
# The next figure follows the paper's Figure 4: each part's linear predictor, under each model.
# Dashed lines are the true curves, here and below.

# %% figure="curves-of-both-models" alt="Each arm's log odds and log amount by day, in both models"
fits, truth = {"normal": normal, "DP": dp}, trial.details["margins"]


def with_truth(plot, values):
    kinds = plot.data.select_dtypes("category").dtypes.to_dict()
    drawn = plot.data.merge(values).astype(kinds)
    return plot + p9.geom_line(p9.aes(y="value"), drawn, linetype="dashed", size=0.4)


with_truth(sm.plot.profiles(fits, ["log_odds", "log_amount"]), truth)

# %% [markdown]
# Clinicians may prefer the next three scales, which are averaged over patients: the chance of
# vomiting, the volume when there is some, and the mean volume with the zeros.

# %% figure="chance-and-volume" alt="The chance of vomiting, the amount and the mean volume, by day"
with_truth(sm.plot.profiles(dp), truth)

# %% [markdown]
# Trials simulated from the fit should have as many zeros as the data, day by day.

# %% figure="share-of-zeros" alt="Observed shares of zeros by day, with the model's bands"
sm.plot.check(dp)

# %% [markdown]
# ## Does the DP fit better?
#
# The paper compares the models by DIC₃, a form of the deviance information criterion that suits
# mixtures. Lower is better. The paper's values are for other data and another scale, so we compare
# only the difference between the two models.

# %%
parts = pd.Index(["overall", "positive", "amount"], name="part")
dic3 = pd.DataFrame({name: fit.criteria(by_part=True)["dic3"] for name, fit in fits.items()})
dic3["DP - normal"] = dic3["DP"] - dic3["normal"]
dic3.assign(**{"the same in the paper": pd.Series([-186.5, -137.3, -49.2], parts)})

# %% figure="number-of-clusters" alt="The posterior of the number of clusters, which peaks at three"
sm.plot.clusters(dp)

# %% [markdown]
# That follows the paper's Figure 3. Since the data are simulated, we can also set the one
# clustering that best sums up the posterior beside the true clusters. The clusters' numbers are
# arbitrary.

# %%
true_cluster = trial.details["subjects"]["cluster"].to_numpy()
found = pd.crosstab(true_cluster, dp.partition().to_numpy(), rownames=["true cluster"])
found.add_prefix("found ")

# %% [markdown]
# So the paper's finding appears. The DP fits both parts better, and in this trial it puts every
# patient in the right cluster. But we built those clusters in, and set them far apart. This shows
# that the method finds clusters where they exist, and says nothing of whether the real patients had
# any. The paper's concentration of 5.47 implies about 15 clusters of the 20 that it allows, which
# is many more than ours.
#
# ## The effects of treatment and of sham
#
# Active minus sham is the effect of the needles. Sham minus standard care is the placebo effect.

# %% figure="active-minus-sham" alt="Active minus sham by day, which dips until day 5"
curves = truth.pivot(index=["scale", "time"], columns="arm", values="value")


def contrast(arm, reference):
    plot = sm.plot.contrasts(dp, (arm, reference), ["log_odds", "probability", "mean"])
    return with_truth(plot, (curves[arm] - curves[reference]).rename("value").reset_index())


contrast("active", "sham")

# %% figure="sham-minus-standard" alt="Sham minus standard care by day, with a smaller early dip"
contrast("sham", "standard")

# %% [markdown]
# The paper sums up a window of days by the mean absolute gap between two curves of log odds, and by
# the probability that this is above zero. For a continuous posterior that probability is always 1,
# so the values that it prints, 0.29 to 0.92, must be of something else. We give the absolute gap,
# then the signed gap with its 95% interval, and the chance that it is below −0.5.


# %%
def window(fit, arms, start, end):
    gaps = fit.integrated_difference((start, end), arms, threshold=0.5).set_index("quantity")
    daily = (curves[arms[0]] - curves[arms[1]])["log_odds"]
    return {
        "absolute": gaps.loc["absolute", "mean"],
        "signed": gaps.loc["signed", "mean"],
        **gaps.loc["signed", ["lower", "upper", "p_below"]],
        "true": daily.rolling(2).mean().loc[start + 1 : end].mean(),
    }


rows = {
    (" - ".join(arms), f"{start} to {end}", name): window(fit, arms, start, end)
    for arms in [("active", "sham"), ("sham", "standard")]
    for start, end in [(1, 5), (6, 14)]
    for name, fit in fits.items()
}
pd.DataFrame(rows).T.rename_axis(["contrast", "days", "model"])

# %% [markdown]
# On the real trial, the paper's absolute gaps between active and sham are 1.83 and 0.47 under the
# normal model, and 1.14 and 0.32 under the DP.
#
# Our two models agree on the size of the early effect, so the smaller effect that the paper's DP
# found does not appear here. Our DP does narrow the interval. The placebo effect also shows on days
# 1 to 5. All eight intervals hold their true values.
#
# After day 5 the true gaps are zero. The absolute gap cannot come out as zero even then, so read it
# with the signed one.
#
# ### Do such intervals hold the truth?
#
# One trial cannot say, so `python benchmarks/acupuncture_gap.py` simulates many, with normal
# patients and a true gap of −1.85 between active and sham on days 1 to 5. It fits them with
# stanmm's default priors, each by one chain of 300 draws on the embedded engine. As a check on our
# code, it also fits them by a separate Laplace approximation in NumPy.
#
# | fit | 95% intervals that hold the truth | mean estimate (standard error) |
# | --- | --- | --- |
# | stanmm | 29 of 30 trials | −1.80 (0.06) |
# | NumPy, with the spline's penalty, on the same trials | 29 of 30 | −1.84 (0.06) |
# | NumPy, with the penalty | 186 of 200 | −1.71 (0.02) |
# | NumPy, without the penalty | 193 of 200 | −1.89 (0.02) |
#
# On each trial, stanmm's estimate is close to the penalised NumPy fit's. It is on average 0.04
# nearer zero, with a standard deviation (SD) of 0.05. But those 30 trials happen to have large
# gaps, so take the long-run mean from the 200: about −1.7. The penalty flattens the sharp dip, and
# takes about a tenth off the gap. All 14 of the penalised fit's misses understate it. So expect
# coverage a little under 95% for such a window. This study has neither the paper's priors nor a DP.
#
# The trial in the example files, `sm.simulate.acupuncture()`, is not the one above. It is one of
# the unlucky ones. Even without a penalty its estimate is only −1.23, and with the default priors
# its interval misses the truth.
#
# ## One path for everyone
#
# The paper defines a random walk for each patient (its equations 3 to 6). But the model that it
# fits (equations 12 and 13) has no patient's index on the walk, which would make it one path that
# all patients share. `Brownian(shared=True)` fits that reading.

# %%
shared = model("normal", shared_path=True).fit(trial.visits, seed=1)

# %%
paths = {"a path for each patient": normal, "one shared path": shared}
rows = {
    name: {
        "dic3": fit.criteria()["dic3"],
        "p_d of the amounts": fit.criteria(by_part=True).loc["amount", "p_d"],
        "sigma": fit.summary().loc["sigma", "mean"],
        **window(fit, ("active", "sham"), 1, 5),
    }
    for name, fit in paths.items()
}
pd.DataFrame(rows).T.drop(columns=["absolute", "p_below", "true"]).rename_axis("model")

# %% [markdown]
# Our patients do have their own walks, and the shared path fits far worse: what it cannot follow
# goes into the residual SD, `sigma`. The early effect of active against sham hardly changes.
#
# `p_d` is the effective number of parameters. The paper reports 80 for its amounts. That is much
# nearer our figure for a shared path than for a path each. But under its stated prior, the 13 steps
# of one shared path could not give a variance as small as it reports: the posterior mean would be
# at least 1/13. So we cannot tell which of the two it fitted.
#
# ## Beside the paper's Table 1
#
# Cells are means with 95% intervals, and the paper's two columns are from the real trial. Σ is the
# covariance of a patient's two intercepts, and ΣW that of a day's steps of the walk; index 1 is the
# positive part. Our intercepts are the standard arm's on day 1, over the patients' ages. The paper
# does not say whether it centred age or time, so its intercepts may not be comparable. Under the
# DP, our Σ describes the fitted mixture.

# %% tags=["prose"]
paper = {
    "intercept, positive": ("2.09 (0.19 to 2.31)", "1.45 (0.19 to 2.58)"),
    "intercept, amount": ("2.28 (2.01 to 3.16)", "2.22 (1.84 to 2.59)"),
    "age, positive": ("-0.001 (-0.007 to 0.006)", "0.000 (-0.005 to 0.006)"),
    "age, amount": ("-0.023 (-0.050 to 0.001)", "-0.023 (-0.048 to 0.011)"),
    "Σ11": ("0.650 (0.384 to 1.012)", "0.761 (0.217 to 1.777)"),
    "Σ12": ("0.170 (-0.281 to 0.661)", "0.669 (-0.279 to 1.470)"),
    "Σ22": ("0.040 (0.028 to 0.057)", "0.090 (0.081 to 0.182)"),
    "ΣW11": ("0.017 (0.008 to 0.038)", "0.034 (0.009 to 0.116)"),
    "ΣW12": ("0.002 (-0.003 to 0.010)", "0.006 (-0.002 to 0.021)"),
    "ΣW22": ("0.012 (0.007 to 0.020)", "0.013 (0.007 to 0.023)"),
    "residual SD": ("0.134 (0.120 to 0.149)", "0.173 (0.129 to 0.154)"),
    "DP's concentration": ("", "5.47 (1.64 to 9.64)"),
}


def table_1(values, mixture=""):
    """The paper's quantities, from ours: true values, or draws."""
    found = {f"age, {part}": values[f"{part}.age"] for part in ("positive", "amount")}
    for sign, term, column, of in (
        ("Σ", "subject", ".Intercept", mixture),
        ("ΣW", "brownian", "", ""),
    ):
        one, two = (values[f"{of}sd[{term}:{part}{column}]"] for part in ("positive", "amount"))
        correlation = values[f"{of}cor[{term}:amount{column},positive{column}]"]
        found |= {f"{sign}11": one**2, f"{sign}12": one * two * correlation, f"{sign}22": two**2}
    if "concentration" in values:
        found["DP's concentration"] = values["concentration"]
    return found | {"residual SD": values["sigma"]}


table = pd.DataFrame(paper, index=["paper, normal", "paper, DP"]).T.rename_axis("quantity")
intercepts = {"intercept, positive": "log_odds", "intercept, amount": "log_amount"}
first = {name: curves.loc[(scale, 1), "standard"] for name, scale in intercepts.items()}
table["our truth"] = pd.Series(first | table_1(trial.truth)).map("{:.3f}".format)
for name, fit in fits.items():
    cells = {
        key: "{mean:.2f} ({lower:.2f} to {upper:.2f})".format(**fit.margins([1], scale).iloc[0])
        for key, scale in intercepts.items()
    }
    for key, draws in table_1(fit.quantities, "mixture_" * (fit is dp)).items():
        lower, upper = np.quantile(draws, [0.025, 0.975])
        cells[key] = f"{np.mean(draws):.3f} ({lower:.3f} to {upper:.3f})"
    table[f"ours, {name}"] = pd.Series(cells)
print(table.fillna("").to_markdown(disable_numparse=True))

# %% [markdown]
# The paper's priors are not scaled to the data. They all but rule out variances as small as those
# of the walks and the residuals, so both our fits overstate ΣW11, ΣW22 and the residual SD. Prefer
# stanmm's default priors, which are scaled, unless you are reproducing the paper.
#
# Both fits also miss the positive intercept. On day 1, 33 of our 34 patients in standard care
# vomited, where about 29 were expected. Both intervals for age in that part just exclude the truth
# too.
#
# Two things in the paper's table cannot be right, and we copy them as printed. Each Σ12 implies a
# correlation above 1, so our simulation uses 0.8. And the DP's residual SD lies outside its own
# interval.
#
# ## The same tools on real spending
#
# The RAND Health Insurance Experiment recorded yearly medical spending in dollars, which is often
# zero, under free care and under cost sharing. We use site 1 of the data of Cameron and Trivedi
# (2005). Age changes after baseline, but no plan can change it, so we declare it a baseline column.
#
# The data are `RandHIE` in the R package sampleSelection, and are not shipped with stanmm. To run
# this part, save them as `rand_hie_site1.csv`, with the columns person, plan, year, age, female and
# spend, in the folder that the environment variable `STANMM_DATA` names. The plan is `free` or
# `cost_sharing`. Without that file the code does nothing.

# %%
path, rand = Path(os.environ.get("STANMM_DATA", ""), "rand_hie_site1.csv"), None
if path.is_file():
    rand = sm.Model(
        "spend ~ plan + year + age + female",
        sm.SubjectEffects("1"),
        family="two_part",
        subject="person",
        time="year",
        arm="plan",
        reference="free",
        baseline_columns=["age"],
    ).fit(path, seed=1)
scales = ["probability", "log_amount", "amount", "mean"]
shown = ["contrast", "scale", "mean", "lower", "upper", "direct", "direct_se"]
rand.effects([3], scales)[shown] if rand else None

# %% [markdown]
# Those are the effects in year 3. `direct` is [an estimate that does not use the
# model](../../docs/effect.md#the-direct-estimate), with its standard error.
#
# ### Is the lognormal tail right?
#
# The warning above is about the upper tail, which decides a lognormal model's mean. To see it, we
# take the logs of the amounts and remove a least-squares fit. We set the residuals against a normal
# distribution with one SD for both arms, as the model has it.


# %% figure="spending-tail" alt="Residuals of log spending rise above the normal line in the tail"
def tail_plot(spent):
    return (
        p9.ggplot(spent, p9.aes("normal", "residual"))
        + p9.geom_abline(color="grey")
        + p9.geom_point(size=0.6, color="#0072B2")
        + p9.facet_wrap("plan")
        + p9.labs(x="normal quantile", y="residual of log spending")
        + p9.theme_bw(10)
        + p9.theme(figure_size=(6.5, 3.4))
    )


if rand:
    years = pd.read_csv(path)
    X = years[["year", "age", "female"]].assign(one=1, shared=1.0 * (years["plan"] != "free"))
    spent = years[years["spend"] > 0].copy()
    known, logs = X.loc[spent.index], np.log(spent["spend"])
    spent["residual"] = logs - known @ np.linalg.lstsq(known, logs, rcond=None)[0]
    sd, plans = spent["residual"].std(), spent.groupby("plan")["residual"]
    spent["normal"] = sd * ndtri((plans.rank() - 0.5) / plans.transform("size"))
tail_plot(spent) if rand else None

# %% tags=["prose"]
if rand:
    factor = np.exp(spent["residual"]).groupby(spent["plan"]).mean()
    excess, own = factor / np.exp(sd**2 / 2) - 1, factor / np.exp(plans.var() / 2) - 1
    least_squares = np.linalg.lstsq(X, years["spend"], rcond=None)[0][-1]
    bills = years.loc[years["plan"] != "free", "spend"]
    effect = rand.effects(times=[3], scale="mean").iloc[0]
    print(
        f"The model's effect on mean spending in year 3 is {effect['mean']:.0f} dollars "
        f"({effect['lower']:.0f} to {effect['upper']:.0f}). The direct estimate is "
        f"{effect['direct']:.0f} (standard error {effect['direct_se']:.0f}), and least squares "
        f"over all years gives {least_squares:.0f}. The tail explains the gap."
    )
    print(
        "Mean spending is exp(mean log) times the mean of exp(residual). In the least-squares fit, "
        f"that factor is {excess['cost_sharing']:.0%} above the normal one under cost sharing, and "
        f"{excess['free']:.0%} above it under free care. Part of that is a wider spread under cost "
        "sharing. The rest is shape: given their own SDs, the factors are still "
        f"{own['cost_sharing']:.0%} and {own['free']:.0%} above the normal ones, so neither arm is "
        "lognormal. A few bills decide it, since under cost sharing the top 1% of years hold "
        f"{bills.nlargest(len(bills) // 100).sum() / bills.sum():.0%} of all spending."
    )
    print(
        "The model gives both arms one shape, so it carries the saving on typical bills over to "
        "the largest ones, and its interval is too narrow to allow that they differ. Report its "
        "effects on `probability` and `log_amount`. For mean spending, report the direct estimate, "
        "which is far less precise."
    )
