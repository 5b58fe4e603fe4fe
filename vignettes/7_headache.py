# %% [markdown]
# # A real trial of acupuncture for headache
#
# Vickers et al. (2004) randomised 401 patients with chronic headache, mostly migraine, in general
# practices in England and Wales. One arm was offered up to 12 acupuncture treatments over three
# months, and the other had usual care. There was no sham treatment, so the patients knew their arm.
#
# **These data are real, and they are not Ghosh and Albert's trial** of acupuncture for vomiting,
# which [another vignette](3_acupuncture.md) simulates. Vickers (2006) made them public. They are
# not shipped with stanmm: `sm.datasets.headache()` downloads a copy once, and checks its checksum.
#
# We first reproduce the published results. We then ask what the dropouts could change, whether
# the acupuncturists differ, and whether the patients took fewer days off sick.

# %%
import numpy as np
import pandas as pd
import plotnine as p9

import stanmm as sm

trial = sm.datasets.headache()
visits = trial.visits
visits.groupby(["month", "arm"])[["baseline", "score"]].agg(
    randomised=("baseline", "count"),
    baseline=("baseline", "mean"),
    scored=("score", "count"),
    score=("score", "mean"),
)

# %% [markdown]
# The outcome is a headache score from the patient's diary, and lower is better.
#
# ## The published effect
#
# The primary analysis is an analysis of covariance (ANCOVA) of the 301 scores at 12 months. It
# adjusts for the baseline score, age, sex, migraine, and chronicity (the years of headache).
#
# In the tables, `mean` is the posterior mean, and `lower` to `upper` is the 95% interval. `direct`
# is [an estimate by least squares](../../docs/effect.md#the-direct-estimate) that does not use the
# fitted model, and `direct_se` is its standard error.

# %%
layout = {"subject": "patient", "time": "month", "arm": "arm", "reference": "usual care"}
covariates = "baseline + age + sex + migraine + chronicity"
shown = ["mean", "sd", "lower", "upper", "direct", "direct_se"]

completers = visits[(visits["month"] == 12) & visits["score"].notna()]
ancova = sm.Model(f"score ~ arm + {covariates}", **layout).fit(completers, seed=1)
ancova.effects()[["contrast", *shown]]

# %% [markdown]
# The paper prints a benefit of 4.6 points, with a 95% confidence interval from 2.2 to 7.0.
#
# A mixed model for repeated measures (MMRM) also uses the scores at 3 months. Each visit has its
# own coefficients and its own residual standard deviation (SD), and a patient's two scores are
# correlated. It assumes that scores are *missing at random*: those who left would have gone on
# like those who stayed and had the same arm, covariates and earlier scores.

# %%
formula = f"score ~ C(month) * (arm + {covariates})"
model = sm.Model(formula, sm.Residual("unstructured"), dropout_reason="withdrawal_reason", **layout)
mmrm = model.fit(visits, seed=1)
mmrm.effects()[["time", *shown]]

# %% [markdown]
# ## Responders
#
# The trial counted a patient as a responder if their score fell by 35% or more.

# %%
responded = completers["score"] <= 0.65 * completers["baseline"]
responded.groupby(completers["arm"]).agg(responders="sum", patients="size", share="mean")

# %% [markdown]
# Those are the trial's own counts: its published file marks 87 of 161 and 45 of 140 as responders.
#
# stanmm can estimate the difference in those shares for all the randomised patients, in two ways.
# The default reads it from the fitted normal distribution. With `variance="rubin"` it imputes the
# missing scores many times, counts the responders in each completed trial, and pools the counts by
# Rubin's rules. Here `direct` is the difference in the raw shares above.

# %%
responders = {
    "from the normal distribution": mmrm.effects([12], responder={"fall": "35%"}),
    "by multiple imputation": mmrm.effects([12], responder={"fall": "35%"}, variance="rubin"),
}
pd.concat(responders, names=["estimate"]).droplevel(1)[shown]

# %% figure="scores-are-skewed" alt="A histogram of headache scores, with a long right tail"
sm.plot.histogram(mmrm) + p9.labs(x="headache score")

# %% [markdown]
# The first estimate is smaller than the raw difference, and looks more precise. It rests on the
# shape of the normal distribution, and these scores are skewed, with a floor at zero. Report the
# second, which uses the model only for the missing scores.
#
# ## What if those who left did worse?
#
# A quarter of the patients have no score at 12 months. The trial recorded why.

# %%
left = visits[(visits["month"] == 12) & visits["score"].isna()]
pd.crosstab(left["withdrawal_reason"], left["arm"], margins=True, margins_name="all")

# %% [markdown]
# Someone who left because acupuncture did not work, did harm or was a hassle has probably not kept
# its benefit. *Jump to reference* gives such a patient the mean of usual care from then on. We
# apply it to those three reasons, then also to those who withdrew consent, and then to everyone who
# left the acupuncture arm. None of this needs a new fit.

# %%
treatment = ["treatment ineffective", "adverse effects", "treatment hassle"]
assumptions = {
    "nobody (missing at random)": "mar",
    "those who left over the treatment": dict.fromkeys(treatment, "jump_to_reference"),
    "also those who withdrew consent": dict.fromkeys(
        [*treatment, "withdrew consent"], "jump_to_reference"
    ),
    "all who left": "jump_to_reference",
}
rows = {name: mmrm.effects([12], dropout=d, variance="rubin") for name, d in assumptions.items()}
pd.concat(rows, names=["who jumps to reference"]).droplevel(1)[shown[:4]]

# %% [markdown]
# The *tipping point* asks how many points worse than expected all the acupuncture arm's dropouts
# must have been for the 95% interval to reach zero.

# %% figure="tipping-point" alt="The effect shrinks as the dropouts' scores are made worse"
plot = sm.plot.tipping_point(mmrm, deltas=range(0, 17, 2), variance="rubin")
plot + p9.labs(x="points added to the scores of the acupuncture arm's dropouts")

# %% tags=["prose"]
tip = mmrm.tipping_point(variance="rubin")["tipping_delta"].iloc[0]
effect = mmrm.effects([12])["mean"].iloc[0]
print(
    f"They would have to score {tip:.0f} points worse, which is {tip / -effect:.1f} times the "
    "effect itself. They would then have done clearly worse than similar patients in usual care."
)

# %% [markdown]
# But usual care lost more patients, and they may have left because they felt better. So we shift
# both arms. For each shift of usual care's dropouts, `tipping_delta` is the shift of acupuncture's
# dropouts at which the interval reaches zero.

# %%
grid = mmrm.tipping_point(deltas=[0], reference_deltas=[0, -2, -4, -6, -8], variance="rubin")
grid[["reference_delta", "tipping_delta"]]

# %% [markdown]
# The benefit is in doubt if each arm's dropouts differ from those who stayed by about the size of
# the effect, and in opposite directions. Whether that is plausible is a clinical judgement.

# %% [markdown]
# ## The acupuncturists
#
# Each general practice was served by one of 12 acupuncturists. The data name one for the patients
# in usual care too, although the trial did not send them there. So we add two random effects.
# `acupuncturist` applies to both arms, and holds what the patients of one area have in common.
# `assigned_to` is empty in usual care, so it holds the differences between the acupuncturists'
# treatment effects. `formula="1"` says that it shifts the scores at both visits.

# %%
visits["assigned_to"] = visits["acupuncturist"].where(visits["arm"] == "acupuncture")
therapists = sm.Model(
    formula,
    sm.Residual("unstructured"),
    sm.Session("acupuncturist"),
    sm.Session("assigned_to", formula="1"),
    **layout,
).fit(visits, seed=1)
therapists.summary().loc[["sd[acupuncturist]", "sd[assigned_to]"], shown[:4]]

# %% figure="acupuncturists" alt="Twelve acupuncturists' effects, with intervals that all hold zero"
each = therapists.element_effects("assigned_to").sort_values("mean")
patients = visits.dropna(subset="score").groupby("assigned_to")["patient"].nunique()
scored = each["element"].astype(int).map(patients).fillna(0).astype(int)
labels = each["element"] + "\n(" + scored.astype(str) + ")"
each["element"] = pd.Categorical(labels, labels)
(
    p9.ggplot(each, p9.aes("element", "mean", ymin="lower", ymax="upper"))
    + p9.geom_hline(yintercept=0, color="grey")
    + p9.geom_pointrange(color="#0072B2")
    + p9.labs(x="acupuncturist (patients with a score)", y="score, less the average")
    + p9.theme_bw(10)
    + p9.theme(figure_size=(6.5, 3.2))
)

# %% [markdown]
# No acupuncturist stands out. Three of them have three patients or fewer, so their intervals are
# little more than the spread between acupuncturists. The other nine are too few to show that
# acupuncturists are alike: the interval of their SD runs from near zero to about the size of the
# effect. By default stanmm reports the effect with *new* acupuncturists like these, which allows
# for that doubt. `elements="delivered"` gives the effect with the trial's own.

# %%
rows = {
    "ignored": mmrm.effects([12]),
    "the trial's own": therapists.effects([12], elements="delivered"),
    "new ones": therapists.effects([12]),
}
pd.concat(rows, names=["acupuncturists"]).droplevel(1)[shown[:4]]

# %% [markdown]
# ## Days off sick: a count with many zeros
#
# Patients reported their days off sick every three months. The file has no codebook, so we take
# these columns' meaning from their names. Of the 1,160 reports, 15 hold part of a day, which we
# round up. Another 444 are missing, and 68 patients gave none. The models take those to be missing
# at random.

# %% figure="days-off-sick" alt="A histogram of days off sick, with a tall bar at zero"
quarters = trial.quarters.assign(days_off=np.ceil(trial.quarters["days_off"]))
counts = sm.Model(
    "days_off ~ arm + C(month) + log(baseline) + age + sex + migraine + chronicity",
    sm.SubjectEffects("1"),
    family="negative_binomial",
    **layout,
)
sm.plot.histogram(counts, quarters) + p9.labs(x="days off sick in a quarter")

# %% [markdown]
# The usual first model is a negative binomial, with a random intercept for each patient. stanmm
# checks each fit against trials simulated from it.

# %%
negative_binomial = counts.fit(quarters, seed=1)

# %% [markdown]
# The first warning is about month 6, the one quarter in which the acupuncture arm took more days
# off. Two reports, of 60 and 36 days, raise that arm's mean from 3.1 to 3.7. A formula with one
# effect for all quarters cannot follow that, in any family.
#
# For the zeros we take the warning's advice. A *hurdle* model has two regressions: one for the
# chance of any day off, and one for the number of days when there are some. Each patient has an
# intercept in both, and the two are correlated. The figure compares the share of zeros with that in
# trials simulated from the new fit.

# %% figure="hurdle-zeros" alt="Observed shares of zeros lie inside the hurdle model's bands"
hurdle = counts.replace(family="hurdle_negative_binomial").fit(quarters, seed=1, draws=500)
sm.plot.check(hurdle, "zeros")

# %% [markdown]
# Here are the ratios of acupuncture to usual care in the last quarter. The formula has one effect
# for all four quarters, so the others are much the same. `probability` is the chance of any day
# off, `amount` is the mean number of days among those with some, and `mean` includes the zeros.
# For a ratio, stanmm's column `mean` holds the posterior median, so we rename it.

# %%
fits = {"negative binomial": negative_binomial, "hurdle": hurdle}
rows = {name: fit.effects([12], measure="ratio") for name, fit in fits.items()}
table = pd.concat(rows, names=["model"]).droplevel(1).rename(columns={"mean": "ratio"})
table[["scale", "ratio", "lower", "upper"]]

# %% tags=["prose"]
ratios = rows["hurdle"].set_index("scale")
any_day, days = ratios.loc["probability"], ratios.loc["mean"]
print(
    f"Under the hurdle model, acupuncture gives {1 - days['mean']:.0%} fewer days off, but the "
    "interval of that ratio holds 1. The paper reports 15% "
    "fewer, with P = 0.2, so neither analysis shows a difference in the mean. The model's two "
    "parts show where a difference may lie. The chance of any day off is "
    f"{1 - any_day['mean']:.0%} lower "
    f"({1 - any_day['upper']:.0%} to {1 - any_day['lower']:.0%}), while the number of days among "
    "those who take some differs little. We chose this model after seeing the data, so that is a "
    "hypothesis for another trial."
)

# %% [markdown]
# ## Sources
#
# - Vickers et al. (2004). Acupuncture for chronic headache in primary care: large, pragmatic,
#   randomised trial. *BMJ* 328, 744.
# - Vickers (2006). *Trials* 7, 15, which published the data.
# - The file is the copy in the GitHub repository darshanmehta17/acupuncture_analysis. Its headache
#   scores equal those in the R package RefBasedMI.
