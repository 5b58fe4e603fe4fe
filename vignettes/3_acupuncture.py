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

import numpy as np
import pandas as pd
import plotnine as p9
from helpers import fit, say, show, with_interval
from IPython.display import display
from scipy.special import logit, ndtri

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
# These two fits have the default priors, which are scaled to the data. Dashed lines are the true
# curves, here and below.

# %%
fits = {name: fit(f"acupuncture_{name}", model(name)) for name in ("normal", "dp")}
truth = trial.details["margins"]


def with_truth(plot, values, y):
    kinds = plot.data.select_dtypes("category").dtypes.to_dict()
    drawn = plot.data.merge(values).astype(kinds)
    return plot + p9.geom_line(p9.aes(y="value"), drawn, linetype="dashed", size=0.4) + p9.labs(y=y)


with_truth(sm.plot.profiles(fits, ["log_odds", "log_amount"]), truth, "mean predictor")

# %% [markdown]
# Those are the paper's scales (its Figure 4). Clinicians may prefer the next three, which are
# averaged over patients.

# %%
with_truth(sm.plot.profiles(fits["normal"]), truth, "each panel's scale")

# %% tags=["prose"]
covered = {
    name: one.margins().merge(truth).eval("lower <= value <= upper").mean()
    for name, one in fits.items()
}
say(
    f"On these scales the 95% bands hold {covered['normal']:.0%} of the true values under normal "
    f"effects, and {covered['dp']:.0%} under the DP. Points on one curve miss together, so one "
    "data set says little about coverage."
)

# %% [markdown]
# Trials replicated from the fit should have as many zeros as the data, day by day.

# %%
sm.plot.check(fits["normal"])

# %% [markdown]
# ## Active against sham
#
# The paper summarises a window by the mean absolute gap in log odds, and the probability that it
# is above zero. For a continuous posterior that probability is always 1, so the values that it
# prints, 0.29 to 0.92, must be of something else. We give the signed gap too, and the probability
# of passing a threshold, here 0.5.

# %%
by_arm = truth.pivot(index=["scale", "time"], columns="arm", values="value")
gaps = (by_arm["active"] - by_arm["sham"]).rename("value")
scales = ["log_odds", "probability", "mean"]
plot = sm.plot.contrasts(fits["normal"], ("active", "sham"), scales)
with_truth(plot, gaps.reset_index(), "active - sham, on each panel's scale")

# %%
windows = pd.concat(
    one.integrated_difference(window, ("active", "sham"), threshold=0.5).assign(effects=name)
    for name, one in fits.items()
    for window in ((1, 5), (6, 14))
)
daily = gaps["log_odds"].rolling(2).mean()
signed = np.array([daily.loc[w.start + 1 : w.end].mean() for w in windows.itertuples()])
windows["true"] = np.where(windows["quantity"] == "absolute", abs(signed), signed)
windows["p_below"] = windows["p_below"].where(windows["quantity"] == "signed")
shown = ["true", "mean", "lower", "upper", "p_above", "p_below"]
show(windows[["effects", "start", "end", "quantity", *shown]])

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
    "`p_above` is the chance of a gap above 0.5, and `p_below` of one below -0.5.\n\n"
    f"The true absolute gap on days 1 to 5 is {gap.loc[2:5].mean():.2f}, and "
    f"{('neither interval holds', 'one interval holds', 'both intervals hold')[inside.sum()]} it. "
    "The raw shares in this sample differ by "
    f"{raw.loc[2:5].mean():.2f} in log odds. A penalised spline also pulls the arms together, "
    "most of all where the true curve has a sharp dip.\n\n"
    f"On days 6 to 14 the true gap is {gap.loc[7:].mean():.2f}. The absolute gap cannot come out "
    "as zero even when the curves are the same, so read it with the signed one. On the real trial "
    "the paper reports 1.832 and 0.471 under normal effects, and 1.136 and 0.316 under the DP."
)

# %% [markdown]
# ## Beside the paper's Table 1
#
# The paper's two columns are from the real trial, and the first made our data. Its covariance of
# the two intercepts implies a correlation above 1, so the simulation uses 0.8. We add a fit with
# the paper's priors. Cells are means with 95% intervals. An intercept is the standard arm's on
# day 1, over the patients' ages. Under the DP, Σ is the covariance of the base distribution.
# The paper's σ under the DP lies outside its own interval; we copy it as printed.

# %%
fits["paper's priors"] = fit("acupuncture_paper", model("normal").replace(priors="ghosh_albert"))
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
    "σ": ("0.134 (0.120 to 0.149)", "0.173 (0.129 to 0.154)"),
    "concentration": ("", "5.47 (1.64 to 9.64)"),
}


def table_1(values):
    """The paper's quantities, from ours: true values, or draws."""
    found = {f"age, {part}": values[f"{part}.age"] for part in ("positive", "amount")}
    for sign, term, column in (("Σ", "subject", ".Intercept"), ("ΣW", "brownian", "")):
        one, two = (values[f"sd[{term}:{part}{column}]"] for part in ("positive", "amount"))
        correlation = values[f"cor[{term}:amount{column},positive{column}]"]
        found |= {f"{sign}11": one**2, f"{sign}12": one * two * correlation, f"{sign}22": two**2}
    return found | {"σ": values["sigma"], "concentration": values.get("concentration", np.nan)}


def cell(draws):
    lower, upper = np.quantile(draws, [0.025, 0.975])
    row = {"mean": np.mean(draws), "lower": lower, "upper": upper}
    return with_interval(row, 3) if np.isfinite(lower) else ""


intercepts = {"intercept, positive": "log_odds", "intercept, amount": "log_amount"}
table = pd.DataFrame(paper, index=["paper, normal", "paper, DP"]).T.rename_axis("quantity")
first = {name: by_arm.loc[(scale, 1), "standard"] for name, scale in intercepts.items()}
table["true"] = pd.Series(first | table_1(trial.truth))
for name, one in fits.items():
    first = {key: with_interval(one.margins([1], s).iloc[0], 2) for key, s in intercepts.items()}
    table[name] = pd.Series(first | {key: cell(d) for key, d in table_1(one.quantities).items()})
show(table)

# %%
criteria = {name: one.criteria(by_part=True)[["dic", "p_d", "dic3"]] for name, one in fits.items()}
for name, values in {
    "paper, normal": [[2437.5, 148.8], [689.7, 80.4], [1747.8, 68.4]],
    "paper, DP": [[2251.0, 124.1], [640.5, 75.8], [1610.5, 48.3]],
}.items():
    parts = pd.Index(["overall", "amount", "positive"], name="part")
    criteria[name] = pd.DataFrame(values, parts, ["dic3", "p_d"])
show(pd.concat(criteria, names=["fit"]))

# %% [markdown]
# The paper's priors are not scaled to the data. Its Wishart prior all but rules out a variance as
# small as the walks' true ones, and its prior on σ does likewise, so that fit overstates them. The
# paper's criteria are for other data, and ours are on the scale of the volumes themselves, so the
# two cannot be compared.
#
# The true subject effects are normal, and a DP needs many atoms to mimic a normal distribution. So
# the clusters that it counts below are no groups of patients. The paper also tried Gamma(2, 0.1)
# for the concentration. That asks for more clusters than its 20 atoms can hold.

# %%
sm.plot.clusters(fits["dp"])

# %% [markdown]
# ## The same tools on real spending
#
# The RAND Health Insurance Experiment recorded yearly medical spending, which is often zero,
# under free care and under cost sharing. The data are those of Cameron and Trivedi (2005), as in
# the R package sampleSelection; we use site 1. Spending is in dollars a year. stanmm warns that
# age changes after baseline; no plan can change it, so we leave that warning out.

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
    rand = fit("rand_hie_two_part", spending, path, told=["age changes after baseline"])
    show(rand.summary().drop(columns="ess_tail"))
    in_year_3 = rand.effects([3], ["probability", "log_amount", "amount", "mean"])
    show(in_year_3.drop(columns=["ess_bulk", "r_hat", "estimand"]))
    display(sm.plot.profiles(rand))
else:
    say(
        "They are not here. Put `rand_hie_site1.csv`, with the columns person, plan, year, age, "
        "female and spend, in the folder that STANMM_DATA names."
    )

# %% [markdown]
# ### Is the lognormal tail right?
#
# A lognormal model's mean is decided by its upper tail. We take the logs of the amounts, remove a
# least-squares fit, and set the residuals against a normal distribution with one SD, as the model
# has it. The mean of their exponentials is what turns a mean log into a mean.

# %%
if path.is_file():
    rows = pd.read_csv(path)
    X = rows[["year", "age", "female"]].assign(one=1, shared=1.0 * (rows["plan"] != "free"))
    spent = rows[rows["spend"] > 0].assign(log=lambda t: np.log(t["spend"]))
    spent["residual"] = (
        spent["log"] - X.loc[spent.index] @ np.linalg.lstsq(X.loc[spent.index], spent["log"])[0]
    )
    sd, arms = spent["residual"].std(), spent.groupby("plan")["residual"]
    spent["normal"] = sd * ndtri((arms.rank() - 0.5) / arms.transform("size"))
    tail = arms.agg(sd="std", skewness="skew", factor=lambda r: np.exp(r).mean())
    tail["if normal, own SD"] = np.exp(tail["sd"] ** 2 / 2)
    tail["if normal, one SD"] = np.exp(sd**2 / 2)
    tail["raw mean"] = rows.groupby("plan")["spend"].mean()
    tail["model's mean"] = rand.margins(scale="mean").groupby("arm")["mean"].mean()
    show(tail)
    display(
        p9.ggplot(spent, p9.aes("normal", "residual"))
        + p9.geom_abline(color="grey")
        + p9.geom_point(size=0.6, color="#0072B2")
        + p9.facet_wrap("plan")
        + p9.labs(x="normal quantile", y="residual of log spending")
        + p9.theme_bw(10)
        + p9.theme(figure_size=(6.5, 3.4))
    )

# %% tags=["prose"]
if path.is_file():
    least_squares = np.linalg.lstsq(X, rows["spend"])[0][-1]
    shared = rows.loc[rows["plan"] != "free", "spend"]
    excess, own = (tail["factor"] / tail[f"if normal, {kind} SD"] - 1 for kind in ("one", "own"))
    effect = rand.effects(times=[3], scale="mean").iloc[0]
    say(
        f"The model's effect on mean spending in year 3 is {with_interval(effect, 0)}. The direct "
        f"estimate is {effect['direct']:.0f} (SE {effect['direct_se']:.0f}), and least squares "
        f"over all years gives {least_squares:.0f}. **The tail explains the gap.** The factor "
        f"is {excess['cost_sharing']:.0%} above the model's under cost sharing, and "
        f"{excess['free']:.0%} above it under free care. Part of that is a wider spread under cost "
        "sharing. The rest is shape: given their own SDs, the factors are still "
        f"{own['cost_sharing']:.0%} and {own['free']:.0%} above the normal ones, so neither arm is "
        "lognormal. A few bills decide it, since under cost sharing the top 1% of years hold "
        f"{shared.nlargest(len(shared) // 100).sum() / shared.sum():.0%} of all spending.\n\n"
        "The model gives both arms one shape, so it carries the saving on typical bills over to "
        "the largest ones, and its interval is too narrow to allow that they differ. Report its "
        "effects on `probability` and `log_amount`. For mean spending, report the direct estimate, "
        "which is far less precise."
    )
