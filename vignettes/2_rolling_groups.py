# %% [markdown]
# # Outcomes measured during rolling groups
#
# **The data on this page are simulated.** Paddock et al. (2011) analysed PHQ-9 scores taken at
# BRIGHT's sessions, and those scores are not public. We draw scores from the design of their
# simulation study, with correlated session effects and, as in the trial, a score at only every
# second session.

# %%
from helpers import fit, say, show

import stanmm as sm

trial = sm.simulate.session_scores(seed=1, rho=0.5, alternate=True)
show(trial.visits.head(4))

# %% [markdown]
# ## Six models
#
# All have a line in time for each client. LGM ignores sessions. HLM gives each session an
# independent effect. CAR adds a part that neighbouring sessions share. PMM lets clients who left
# early have a line of their own, and averages over the two patterns.
#
# Neighbours are consecutive sessions (the paper's closeness type 1), or are weighted by the
# clients that two sessions share (type 2). Effects can also belong to whole modules.


# %%
def model(*terms):
    clients = sm.SubjectEffects("1 + week")
    return sm.Model(
        "score ~ week", clients, *terms, subject="subject", time="week", priors="paddock"
    )


def car(element="session", graph="consecutive"):
    return sm.Session(element, sm.BYM(graph=graph), group="group")


independent = sm.Session("session", group="group")
patterns = sm.PatternMixture(min_visits=8)
models = {
    "LGM": model(),
    "HLM": model(independent),
    "CAR": model(car()),
    "PMM": model(patterns),
    "HLM+PMM": model(independent, patterns),
    "CAR+PMM": model(car(), patterns),
    "CAR, overlap": model(car(graph="overlap")),
    "CAR+PMM, overlap": model(car(graph="overlap"), patterns),
    "CAR, modules": model(car("module")),
    "CAR, modules, overlap": model(car("module", "overlap")),
}
fits = {name: fit(f"rolling {name}", one, trial.visits, chains=2) for name, one in models.items()}
sm.plot.intervals(fits, "week")

# %% tags=["prose"]
dbar = {name: one.criteria()["dbar"] for name, one in fits.items()}
width = {name: one.summary().eval("upper - lower")["week"] for name, one in fits.items()}
say(
    "This follows the paper's Figure 4: the slope under each model, with central intervals. The "
    f"true slope is {trial.truth['week']}. Ignoring sessions raises D-bar by "
    f"{dbar['LGM'] - dbar['CAR']:.0f} over CAR, while HLM and CAR differ by "
    f"{abs(dbar['HLM'] - dbar['CAR']):.1f}. Patterns do not differ in "
    "these data, and allowing for them changes the width of the slope's interval by "
    f"{width['CAR+PMM'] / width['CAR'] - 1:+.0%}; on the real scores the paper found +60%."
)

# %% [markdown]
# ## Session effects
#
# This follows the paper's Figure 5. A session without scores borrows from its neighbours under
# CAR, and falls back to zero under HLM.

# %%
sm.plot.elements({name: fits[name] for name in ("CAR+PMM", "CAR+PMM, overlap", "HLM+PMM")})

# %% [markdown]
# One fit alone gets 95% bands. They widen at each session without scores.

# %%
sm.plot.elements(fits["CAR+PMM"], group=4)

# %% [markdown]
# ## Scores that are missing by design
#
# Rows without a score stay out of the likelihood, but they count as attendance and they are
# predicted. The simulator can give the same trial with nothing missing, to check against.

# %%
predicted = fits["CAR"].predict().sort_index()
predicted["hidden"] = sm.simulate.session_scores(seed=1, rho=0.5).visits["score"].to_numpy()
missing = predicted[predicted["observed"].isna()]
show(missing.drop(columns=["arm", "observed"]).head(4))

# %% tags=["prose"]
inside = missing["hidden"].between(missing["lower"], missing["upper"]).mean()
say(f"Of {len(missing)} hidden scores, {inside:.1%} lie inside their 95% intervals.")
