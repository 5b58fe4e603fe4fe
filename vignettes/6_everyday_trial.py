# %% [markdown]
# # An everyday trial, from file to report
#
# **The data in the first part are simulated.** 240 patients take a drug or a placebo, and are
# scored at baseline and at three later visits; lower is better. Those who score badly tend to
# leave. We run the analyses that a protocol would name: a mixed model for repeated measures (MMRM),
# a subgroup, and two analyses of how far the result depends on the assumption about dropout.
#
# An analysis starts from a table with a row for each visit, and a model file. We write both to a
# temporary folder. `check()` shows how stanmm reads them, before anything is fitted.

# %%
import os
import tempfile
from pathlib import Path

import pandas as pd

import stanmm as sm

trial, folder = sm.simulate.everyday_trial(), Path(tempfile.mkdtemp())
trial.visits.to_csv(folder / "visits.csv", index=False)
(folder / "model.toml").write_text("""
[data]
file = "visits.csv"
subject = "patient"
time = "visit"
arm = "arm"
reference = "placebo"
keep = { visit = ["Week 2", "Week 4", "Week 8"] }
labels = { score = "symptom score" }

[model]
formula = "score ~ visit * (baseline + arm * sex)"
simulated = true

[residual]
correlation = "unstructured"

[report]
title = "A simulated trial of a drug against placebo"
better = "lower"
""")
model = sm.Model.from_toml(folder / "model.toml")
print(model.check().split("Priors")[0].strip())

# %% [markdown]
# `keep` leaves out the baseline rows, since that score is a covariate. A missed visit has no row in
# this table, so none is counted as being without an outcome. Of the 720 planned visits, 654 took
# place.
#
# ## The primary analysis
#
# The MMRM takes the baseline score as a covariate, and leaves the variances and correlations of the
# three visits free. It is valid when scores are *missing at random*: leaving depends only on what
# was seen before.
#
# The table gives drug minus placebo: the posterior mean, its 95% interval, and the chance that it
# is above zero. `direct` is [an estimate that does not use the
# model](../../docs/effect.md#the-direct-estimate), with its standard error. It too assumes that
# scores are missing at random, and fills in missed visits by regression.

# %%
mmrm = model.fit(seed=1)
columns = ["time", "mean", "lower", "upper", "p_positive", "direct", "direct_se"]
mmrm.effects()[columns].assign(true=list(trial.truth.values())[1:])

# %% figure="arm-means" alt="Each arm's fitted mean score by visit, with the observed means"
sm.plot.growth(mmrm)

# %% [markdown]
# The later observed means lie below the curves. That is no misfit: the patients who are still seen
# are those who did well, while the curves are for everyone.
#
# ## A subgroup

# %%
by_sex = mmrm.effects(["Week 8"], by="sex")
by_sex[["sex", "mean", "lower", "upper", "p_positive"]].assign(true=[-3.5, -5, -2, 3])

# %% [markdown]
# The last row is the evidence that the drug works differently by sex. An interval that excludes
# zero for one sex but not for the other would not show a difference.
#
# ## What if those who left did worse?
#
# These analyses need no new fit. Each row assumes something else about a patient who leaves the
# drug arm.
#
# - `mar`, missing at random: they go on like similar patients who stayed.
# - `copy_increments`: they keep the benefit that they had, and from then on change as on placebo.
# - `copy_reference`: they are taken to have been on placebo throughout.
# - `jump_to_reference`: they lose the drug's benefit at once.
#
# With `variance="rubin"`, the missing scores are imputed many times and the results are pooled by
# Rubin's rules, as analysis plans usually ask. The posterior's own standard deviation (SD) is
# smaller under the last three assumptions, so say which you report.


# %%
def assumptions(fit, visit):
    rows = {}
    for name in ("mar", "copy_increments", "copy_reference", "jump_to_reference"):
        rubin = fit.effects([visit], dropout=name, variance="rubin")
        own = fit.effects([visit], dropout=name)
        rows[name] = rubin[["mean", "sd", "lower", "upper"]].assign(posterior_sd=own["sd"])
    return pd.concat(rows, names=["dropout"]).droplevel(1)


assumptions(mmrm, "Week 8")

# %% [markdown]
# The *tipping point* asks how much worse than expected such patients must be before the interval
# reaches zero.

# %% figure="tipping-point" alt="The effect at week 8 shrinks as dropouts' scores are made worse"
sm.plot.tipping_point(mmrm, variance="rubin")

# %% tags=["prose"]
last = trial.visits[trial.visits["visit"] == "Week 8"]
tip = mmrm.tipping_point(variance="rubin")["tipping_delta"].iloc[0]
print(
    f"Of the 120 patients on the drug, {120 - (last['arm'] == 'drug').sum()} left before week 8. "
    f"They would have to score {tip:.1f} points worse than similar patients who stayed, where the "
    f"score's SD is {last['score'].std():.1f}."
)

# %% [markdown]
# ## The report
#
# `stanmm fit model.toml --out results` fits the model and writes the same files as this call.
# `report.html` opens with the effect in a sentence, and has a paragraph on the methods. It takes
# its title, the outcome's label and which way is better from the model file.

# %%
mmrm.write(folder / "results")
print(*sorted(path.name for path in (folder / "results").iterdir()), sep="\n")

# %% [markdown]
# ## A real trial
#
# The Drug Information Association's working group on missing data published an antidepressant trial
# of 172 patients, derived from Goldstein et al. (2004). The outcome is the change in the Hamilton
# depression score. The column `nlme` has the estimates of that R package for the same model.
#
# The data are `antidepressant_data` in the R package rbmi, and are not shipped with stanmm. To run
# this part, save them as `antidepressant.csv`, with the columns patient, arm, week, baseline and
# change, in the folder that the environment variable `STANMM_DATA` names. The arm is `drug` or
# `placebo`. Without that file the code does nothing.

# %%
path, real = Path(os.environ.get("STANMM_DATA", ""), "antidepressant.csv"), None
if path.is_file():
    real = sm.Model(
        "change ~ C(week) * (baseline + arm)",
        sm.Residual("unstructured"),
        subject="patient",
        time="week",
        arm="arm",
        reference="placebo",
        labels={"change": "Hamilton change"},
    ).fit(path, seed=1)
real.effects()[columns].assign(nlme=["0.09", "-1.40", "-2.23", "-2.80"]) if real else None

# %%
assumptions(real, 6) if real else None

# %% figure="antidepressant-tipping-point" alt="A small shift takes the interval to zero"
sm.plot.tipping_point(real, variance="rubin") if real else None

# %% tags=["prose"]
if real:
    jump = real.effects([6], dropout="jump_to_reference", variance="rubin").iloc[0]
    tip = real.tipping_point(variance="rubin")["tipping_delta"].iloc[0]
    print(
        f"Under jump to reference the effect at week 6 is {jump['mean']:.2f}, where rbmi's manual "
        f"has -2.13. Its interval, {jump['lower']:.2f} to {jump['upper']:.2f}, holds zero. Under "
        f"missing at random, a shift of {tip:.1f} points after dropout takes the interval to zero. "
        "So this result is far less robust than the simulated one."
    )
