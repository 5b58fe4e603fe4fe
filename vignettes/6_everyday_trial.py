# %% [markdown]
# # An everyday trial, from file to report
#
# **The data in the first part are simulated.** 240 patients take a drug or a placebo, and a score
# is taken at four visits; lower is better. Those who score badly tend to leave. We run the analyses
# that a protocol would name: an MMRM, a subgroup, jump to reference, and a tipping point.

# %%
import os
import tempfile
from pathlib import Path

import pandas as pd
from helpers import fit, say, show, with_interval
from IPython.display import display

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

[model]
formula = "score ~ visit * (baseline + arm * sex)"
simulated = true

[residual]
correlation = "unstructured"
""")
model = sm.Model.from_toml(folder / "model.toml")
print(model.check().split("Priors")[0].strip())

# %% [markdown]
# ## The primary analysis
#
# The MMRM takes the baseline score as a covariate. It is valid when leaving depends only on what
# was seen. The direct estimate beside it assumes the same, and fills in missed visits by
# regression.

# %%
mmrm = fit("everyday", model)
columns = ["time", "mean", "lower", "upper", "p_positive", "direct", "direct_se"]
show(mmrm.effects()[columns].assign(true=list(trial.truth.values())[1:]))
sm.plot.growth(mmrm)

# %% [markdown]
# The later points lie below the curves. That is no misfit: the patients who are still seen are
# those who did well, while the curves are for everyone.
#
# ## A subgroup

# %%
by_sex = mmrm.effects(["Week 8"], by="sex").set_index("sex")
show(by_sex[["mean", "lower", "upper", "p_positive"]].assign(true=[-3.5, -5, -2, 3]))

# %% [markdown]
# The last row is the evidence that the drug works differently by sex. That one subgroup's interval
# holds zero, or does not, is no such evidence.
#
# ## What if those who left did worse?
#
# These need no new fit. Under jump to reference, a patient who leaves the drug arm loses its
# benefit. The tipping point asks how much worse than expected such patients must be before the
# interval reaches zero.


# %%
def assumptions(one, visit):
    names = ("mar", "copy_increments", "copy_reference", "jump_to_reference")
    rows = {name: one.effects([visit], dropout=name).iloc[0] for name in names}
    return (
        pd.DataFrame(rows).T[["mean", "sd", "lower", "upper"]].astype(float).rename_axis("dropout")
    )


show(assumptions(mmrm, "Week 8"))
sm.plot.tipping_point(mmrm)

# %% tags=["prose"]
last = trial.visits[trial.visits["visit"] == "Week 8"]
say(
    f"Of the 120 patients on the drug, {120 - (last['arm'] == 'drug').sum()} left before week 8. "
    f"They would have to score {mmrm.tipping_point()['tipping_delta'].iloc[0]:.1f} points worse "
    f"than similar patients who stayed, where the score's SD is {last['score'].std():.1f}. The SD "
    "under a reference-based assumption is the posterior's, which is smaller than Rubin's rules "
    "would give; say which you report."
)

# %% [markdown]
# ## The report
#
# `stanmm fit model.toml --out results` fits the model and writes the same files as this call.
# `report.html` opens with the effect in a sentence, and has a paragraph on the methods.

# %%
mmrm.write(folder / "results")
print(*sorted(path.name for path in (folder / "results").iterdir()))

# %% [markdown]
# ## A real trial
#
# The DIA working group on missing data published an antidepressant trial of 172 patients, derived
# from Goldstein et al. (2004). We take it from the R package rbmi. The outcome is the change in the
# Hamilton depression score.

# %%
path = Path(os.environ.get("STANMM_DATA", ""), "antidepressant.csv")
if path.is_file():
    model = sm.Model(
        "change ~ C(week) * (baseline + arm)",
        sm.Residual("unstructured"),
        subject="patient",
        time="week",
        arm="arm",
        reference="placebo",
    )
    real = fit("antidepressant", model, path)
    show(real.effects()[columns].assign(nlme=["0.09", "-1.40", "-2.23", "-2.80"]))
    show(assumptions(real, 6))
    display(sm.plot.tipping_point(real))
else:
    say(
        "The data are not here. Put `antidepressant.csv`, with the columns patient, arm, week, "
        "baseline and change, in the folder that STANMM_DATA names."
    )

# %% tags=["prose"]
if path.is_file():
    jump = real.effects([6], dropout="jump_to_reference").iloc[0]
    say(
        f"At week 6 the effect is {with_interval(real.effects([6]).iloc[0])}, and under "
        f"jump to reference {with_interval(jump)}; rbmi's manual has -2.1. A shift of "
        f"{real.tipping_point()['tipping_delta'].iloc[0]:.1f} points after dropout takes the "
        "interval to zero, so this result is far less robust than the simulated one."
    )
