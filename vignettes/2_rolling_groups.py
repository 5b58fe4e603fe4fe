# %% [markdown]
# # Outcomes measured during rolling groups
#
# **The data on this page are simulated.** Paddock et al. (2011) analysed PHQ-9 scores taken at
# BRIGHT's sessions, and those scores are not public. We draw scores from the design of their
# simulation study, with correlated session effects and, as in the trial, a score at only every
# second session. Clients who leave early start higher and improve faster.

# %%
import plotnine as p9
from helpers import fit, say, show, with_interval

import stanmm as sm

trial = sm.simulate.session_scores(seed=1, rho=0.5, patterns=True, alternate=True)
show(trial.visits.head(4))

# %% [markdown]
# ## The models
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
fits = {name: fit(f"rolling {name}", one, trial.visits) for name, one in models.items()}
plot = sm.plot.intervals(fits, "week", hpd=True) + p9.labs(x="change in score per week")
plot + p9.geom_vline(xintercept=trial.truth["week"], linetype="dashed")

# %% tags=["prose"]
dbar = {name: round(one.criteria()["dbar"]) for name, one in fits.items()}
slope = {name: one.summary(hpd=True).loc["week"] for name, one in fits.items()}
width = {name: row["upper"] - row["lower"] for name, row in slope.items()}
say(
    "This follows the paper's Figure 4. The dashed line is the true slope, "
    f"{trial.truth['week']}. Those who leave early give few scores, so a model without patterns "
    f"leans towards those who stay: CAR gives {with_interval(slope['CAR'], 2)}. With patterns it "
    f"gives {with_interval(slope['CAR+PMM'], 2)}, and the width of the interval changes by "
    f"{width['CAR+PMM'] / width['CAR'] - 1:+.0%}; on the real scores the paper found +60%.\n\n"
    f"Ignoring sessions raises D-bar by {dbar['LGM'] - dbar['CAR']:.0f} over CAR, while HLM and "
    f"CAR differ by {abs(dbar['HLM'] - dbar['CAR']):.0f}."
)

# %% [markdown]
# ## Session effects
#
# This follows the paper's Figure 5, with 95% bands. The black points are the true effects. The
# bands widen at each session without scores, which can only borrow from its neighbours.

# %%
plot = sm.plot.elements(fits["CAR+PMM"]) + p9.labs(x="session", y="effect on the score")
true = trial.details["sessions"].set_index("session")["effect"]
plot.data["true"] = true[plot.data["element"].astype(int)].to_numpy()
plot + p9.geom_point(p9.aes(y="true"), color="black", fill="black", size=0.6)

# %% tags=["prose"]
errors = {}
for name in ("CAR+PMM", "HLM+PMM"):
    found = fits[name].element_effects()
    gap = found["mean"] - true[found["element"].astype(int)].to_numpy()
    errors[name] = (gap**2).mean() ** 0.5
say(
    f"The bands hold {plot.data.eval('lower <= true <= upper').mean():.0%} of the true effects. "
    f"The root mean square error is {errors['CAR+PMM']:.2f} under CAR and {errors['HLM+PMM']:.2f} "
    f"under HLM, where guessing zero gives {(true**2).mean() ** 0.5:.2f}. Sessions with scores "
    "are two apart and only weakly alike, so CAR has little to borrow in these data."
)

# %% [markdown]
# ## Scores that are missing by design
#
# Rows without a score stay out of the likelihood, but they count as attendance and they are
# predicted. The simulator can give the same trial with nothing missing, to check against.

# %%
predicted = fits["CAR"].predict().sort_index()
predicted["hidden"] = sm.simulate.session_scores(seed=1, rho=0.5, patterns=True).visits["score"]
missing = predicted[predicted["observed"].isna()]
show(missing.drop(columns=["arm", "observed"]).head(4))

# %% tags=["prose"]
inside = missing["hidden"].between(missing["lower"], missing["upper"]).mean()
say(f"Of {len(missing)} hidden scores, {inside:.1%} lie inside their 95% intervals.")
