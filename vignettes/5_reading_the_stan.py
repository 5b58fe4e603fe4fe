# %% [markdown]
# # Reading and changing the Stan program
#
# **The data on this page are simulated**, in the shape of the BRIGHT trial.

# %%
import difflib

import pandas as pd
from helpers import fit, say, show

import stanmm as sm

trial = sm.simulate.rolling_trial()


def model(**prior):
    return sm.Model(
        "bdi ~ arm * (month + I(month**2))",
        sm.SubjectEffects("1"),
        sm.Membership(trial.attendance, "session", sm.IID(**prior), group="group"),
        subject="subject",
        time="month",
        arm="arm",
        reference="uc",
        times=[3],
        file=trial.visits,
    )


code = model().stan_code()
say(f"```stan\n{code[code.index('data {') :]}```")

# %% [markdown]
# We left out the `functions` block, which holds small helpers. Three things may surprise a reader.
#
# - No number from the data appears, not even a prior's scale. They all arrive in the data block,
#   so one compiled program serves any trial.
# - `beta` is a rough estimate plus a rotation of `beta_raw`. That is a linear change of
#   variables, which helps the sampler and leaves the posterior as it is.
# - The subjects' effects are not parameters. They are normal, so they are integrated out, and
#   stanmm draws them back afterwards.
#
# ## Changing one prior
#
# growcurves puts a gamma prior on the precision of the session effects. Here is what that changes.

# %%
gamma = model(precision="gamma(0.1, 0.1)")
lines = difflib.unified_diff(code.splitlines(), gamma.stan_code().splitlines(), n=0, lineterm="")
changed = [line for line in lines if not line.startswith(("@@", "---", "+++"))]
say("```diff\n" + "\n".join(changed) + "\n```")

# %% [markdown]
# ## Fitting an edited program
#
# stanmm does not offer session effects with heavy tails, but that is a change of one line. Pass
# the edited text as `code`, or give it to `stanmm fit --stan FILE`. The data block and the names
# of the parameters must stay.

# %%
edited = code.replace("membership_z ~ std_normal();", "membership_z ~ student_t(4, 0, 1);")
assert edited != code
fits = {
    "half-normal on the SD": fit("default prior", model(), draws=1000),
    "gamma on the precision": fit("gamma prior", gamma, draws=1000),
    "Student t effects": fit("edited", model(), code=edited, draws=1000),
}
sm.plot.intervals(fits, "sd[session]")

# %%
effects = pd.concat({name: one.effects() for name, one in fits.items()}, names=["prior"])
show(effects.droplevel(1)[["contrast", "time", "mean", "sd", "lower", "upper"]])

# %% tags=["prose"]
scales = [one.summary().loc["sd[session]", "mean"] for one in fits.values()]
say(
    f"The scale of the session effects moves between {min(scales):.1f} and {max(scales):.1f}: each "
    "client averages many sessions, so the data say little about it. The treatment effect moves by "
    f"{effects['mean'].max() - effects['mean'].min():.2f} points, and its true value is "
    f"{trial.truth['cbt - uc at 3']:.2f}."
)
