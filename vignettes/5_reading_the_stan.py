# %% [markdown]
# # Reading and changing the Stan program
#
# **The data on this page are simulated**, in the shape of the BRIGHT trial. Their sessions shift
# every visit, hence `formula="1"`. Real sessions that follow baseline call for `"0 + month"`.

# %%
import difflib
import re

import pandas as pd
import plotnine as p9
from helpers import fit, say, show, with_error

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
say(f"```stan\n{code}```")

# %% [markdown]
# That is the plain program. By default stanmm runs a tuned one, from `stan_code()`, which has the
# same posterior. It integrates out the subjects' effects, and rotates `beta` to help the sampler.
#
# ## Changing one prior
#
# growcurves puts a gamma prior on the precision of the session effects. Here is what that changes.

# %%
gamma = model(precision="gamma(0.1, 0.1)")
both = (re.sub(" +//", "  //", text).splitlines() for text in (code, gamma.stan_code(plain=True)))
lines = difflib.unified_diff(*both, n=0, lineterm="")
changed = [line for line in lines if not line.startswith(("@@", "---", "+++"))]
say("```diff\n" + "\n".join(changed) + "\n```")

# %% [markdown]
# ## Fitting an edited program
#
# A prior can also be changed in the text. Pass the edited program as `code`, or give it to
# `stanmm fit --stan FILE`. The data block and the names of the parameters must stay. The first two
# fits below are of one model, by its two programs.

# %%
edited = re.sub(r"membership_sd ~ .*;", "membership_sd ~ exponential(0.5);", code)
assert edited != code
fits = {
    "tuned program": fit("default prior", model()),
    "plain program": fit("plain", model(), code=code),
    "gamma on the precision": fit("gamma prior", gamma),
    "exponential on the SD": fit("edited", model(), code=edited),
}
drawn = trial.details["sessions"]["effect"].std()
sm.plot.intervals(fits, "sd[session]") + p9.geom_vline(xintercept=drawn, linetype="dashed")

# %%
effects = pd.concat({name: one.effects() for name, one in fits.items()}, names=["prior"])
show(effects.droplevel(1)[["contrast", "time", "mean", "sd", "lower", "upper"]])

# %% tags=["prose"]
scales = [one.summary().loc["sd[session]", "mean"] for one in fits.values()]
tuned, plain = (fits[f"{name} program"].effects().iloc[0] for name in ("tuned", "plain"))
say(
    f"The two programs give {with_error(tuned)} and {with_error(plain)} for the effect, with Monte "
    "Carlo errors after the ± sign.\n\n"
    f"The dashed line is the SD of the true session effects, {drawn:.1f}. Ours moves between "
    f"{min(scales):.1f} and {max(scales):.1f}: each client averages many sessions, so the data say "
    "little about it. The treatment effect moves by "
    f"{effects['mean'].max() - effects['mean'].min():.2f} points, and its true value is "
    f"{trial.truth['cbt - uc at 3']:.2f}."
)
