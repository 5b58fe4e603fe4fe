# %% [markdown]
# # Reading and changing the Stan program
#
# stanmm writes a Stan program for each model. This page reads one, changes a prior through a
# setting, and then fits a program that was edited as text.
#
# **The data on this page are simulated.** They have the shape of [the BRIGHT trial](1_bright.md):
# a depression score at months 0, 3 and 6, under group therapy (`cbt`) or usual care (`uc`). The
# model gives each arm a quadratic curve, each client a level, and each therapy session an
# independent effect. A client gets the average effect of the sessions that they attended.

# %% prints="stan"
import difflib
import re

import pandas as pd

import stanmm as sm

trial = sm.simulate.rolling_trial()


def model(**prior):
    return sm.Model(
        "bdi ~ arm * (month + I(month**2))",
        sm.SubjectEffects("1"),
        sm.Membership(trial.attendance, "session", sm.IID(**prior), group="group", formula="1"),
        subject="subject",
        time="month",
        arm="arm",
        reference="uc",
        times=[3],
        file=trial.visits,
    )


code = model().stan_code(plain=True)
print(code)

# %% [markdown]
# Read it from `mu`, the mean of each score. It is the sum of the fixed effects, the client's own
# level, and the average of their sessions. Stan samples standard normal variables, whose names end
# in `_z`, and multiplies them by a standard deviation (SD). The numbers in the priors are stanmm's
# defaults, scaled to these data. A normal prior on an SD is half-normal, since an SD is positive.
#
# Two lines of the priors may surprise you. The intercept's prior is on the average prediction,
# `mean(X * beta)`, so it does not depend on how the columns are centred. And the formula has only
# six coefficients: `beta[7]` is the mean effect of a session, which stanmm adds.
#
# That is the *plain* program, which is written to be read. By default stanmm runs a *tuned* one,
# from `stan_code()`, which has the same posterior. It integrates out the clients' effects, and
# rotates `beta` to help the sampler.
#
# These simulated sessions shift every visit, baseline included, hence `formula="1"`. For real
# sessions that follow baseline, use `"0 + month"`, or give
# [the time of each attendance](../../docs/attendance-over-time.md).
#
# ## Changing a prior through a setting
#
# The R package growcurves puts a gamma prior on the precision of the session effects, which is one
# over their variance. Here are the lines that this changes.

# %% prints="diff"
gamma = model(precision="gamma(0.1, 0.1)")
before, after = (
    re.sub(" +//", "  //", text).splitlines()  # the comments' alignment is no change
    for text in (code, gamma.stan_code(plain=True))
)
for line in difflib.unified_diff(before, after, n=0, lineterm=""):
    if not line.startswith(("@@", "---", "+++")):
        print(line)

# %% [markdown]
# ## Fitting an edited program
#
# A prior can also be changed in the text. Pass the edited program as `code`, or give it to `stanmm
# fit --stan FILE`. The data block and the names of the parameters must stay. The first two fits
# below are of one model, by its two programs. The fourth uses the edited program, so stanmm warns:
# it cannot tell what an edit means.

# %%
edited = re.sub(r"membership_sd ~ .*;", "membership_sd ~ exponential(0.5);", code)
assert edited != code
fits = {
    "tuned program": model().fit(seed=1),
    "plain program": model().fit(code=code, seed=1),
    "gamma on the precision": gamma.fit(seed=1),
    "exponential on the SD": model().fit(code=edited, seed=1),
}

# %% figure="sd-of-sessions-by-prior"
# The SD of the session effects under each of the four fits, with 95% intervals.
sm.plot.intervals(fits, "sd[session]")

# %% tags=["prose"]
scales = [fit.summary().loc["sd[session]", "mean"] for fit in fits.values()]
print(
    f"The estimated SD runs from {min(scales):.1f} to {max(scales):.1f}, depending on the prior. "
    "Each client averages many sessions, so the data say little about it. It has no true value "
    "here: the simulated effects of neighbouring sessions are alike, which this model ignores. "
    "D-bar is the posterior mean deviance; a lower one means a closer fit."
)

# %%
effects = pd.concat(fit.effects().assign(fit=name) for name, fit in fits.items())
effects["monte_carlo_error"] = effects["sd"] / effects["ess_bulk"] ** 0.5
effects[["fit", "contrast", "time", "mean", "sd", "lower", "upper", "monte_carlo_error"]]

# %% tags=["prose"]
tuned, plain = effects.iloc[0], effects.iloc[1]
error = (tuned["monte_carlo_error"] ** 2 + plain["monte_carlo_error"] ** 2) ** 0.5
print(
    f"The two programs differ by {abs(tuned['mean'] - plain['mean']):.2f} in the treatment effect, "
    f"and that difference has a Monte Carlo error of {error:.2f}. Over all four fits the effect "
    f"moves by {effects['mean'].max() - effects['mean'].min():.2f} points, against a posterior SD "
    f"of {tuned['sd']:.1f}. Its true value is {trial.truth['cbt - uc at 3']:.2f}."
)
