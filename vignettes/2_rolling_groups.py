# %% [markdown]
# # Outcomes measured during rolling groups
#
# In a rolling therapy group, clients join and leave while the group goes on. Clients who sit in
# the same session share whatever happened in it, so their outcomes are not independent. The first
# part of this page follows Paddock et al. (2011), whose outcome was taken at the sessions
# themselves. The second has a count with many zeros, taken at follow-up visits.
#
# **All data on this page are simulated.**
#
# ## Scores taken at the sessions
#
# The paper analysed the Patient Health Questionnaire (PHQ-9), a depression score from 0 to 27, in
# [the BRIGHT trial](1_bright.md). Those scores are not public, so we draw them from the lines that
# it published. As in the trial, 132 clients attend up to 16 of 245 sessions, twice a week, and a
# score is taken at every second session.
#
# | clients | score at entry | change per week |
# | --- | --- | --- |
# | long stay: 8 sessions or more | 14.74 | −0.86 |
# | short stay: about a quarter of them | 17.75 | −1.62 |
#
# The paper gives no standard deviations (SDs), so these are ours: 3.5 and 0.35 for a client's own
# level and slope, 0.8 for sessions, and 3 for the residual. Consecutive sessions have a correlation
# of 0.8. Scores are rounded, and held within the scale.

# %%
import pandas as pd
import plotnine as p9

import stanmm as sm

design = {"seed": 1, "rho": 0.8, "patterns": True, "phq9": True}
trial = sm.simulate.session_scores(**design, alternate=True)
trial.visits.head(4)

# %% [markdown]
# ## The models
#
# Every model gives each client a straight line over the weeks since they joined. The names are the
# paper's.
#
# | name | stands for | what it adds |
# | --- | --- | --- |
# | LGM | longitudinal growth model | nothing: it ignores sessions |
# | HLM | hierarchical linear model | an independent effect of each session |
# | CAR | conditional autoregression | that, and a part which neighbouring sessions share |
# | PMM | pattern-mixture model | a line for each length of stay, averaged by their shares |
#
# The paper's CAR is the prior of Besag, York and Mollié, hence `sm.BYM`. Neighbours are consecutive
# sessions (its closeness type 1), or are weighted by the overlap of their clients (type 2). Effects
# can also belong to modules, which are blocks of four sessions.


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
fits = {name: one.fit(trial.visits, seed=1) for name, one in models.items()}

# %% [markdown]
# ## How fast do scores fall?
#
# This follows the paper's Figure 4. Each bar is the shortest 95% interval of the mean slope. The
# models are sorted by D-bar, the posterior mean deviance, with the closest fit at the top.

# %% figure="slope-by-model"
# The mean change per week under ten models, with 95% intervals and the true slope.
plot = sm.plot.intervals(fits, "week", hpd=True) + p9.labs(x="change in PHQ-9 per week")
plot + p9.geom_vline(xintercept=trial.truth["week"], linetype="dashed")

# %% tags=["prose"]
dbar = {name: fit.criteria()["dbar"] for name, fit in fits.items()}
slope = {name: fit.summary(hpd=True).loc["week"] for name, fit in fits.items()}
width = {name: row["upper"] - row["lower"] for name, row in slope.items()}
told = {name: "{mean:.2f} ({lower:.2f} to {upper:.2f})".format(**r) for name, r in slope.items()}
print(
    f"The dashed line is the true mean slope, {trial.truth['week']:.2f}. CAR gives {told['CAR']}, "
    "where the paper found -0.92. Long stays give most of the scores, so a model without patterns "
    "is biased towards their slope. Here that bias is small. CAR+PMM allows for it, and gives "
    f"{told['CAR+PMM']}. Its interval is {width['CAR+PMM'] / width['CAR'] - 1:.0%} wider, since a "
    "few weeks of scores must give the short stays' slope. In the paper it is 60% wider."
)
cars = [value for name, value in dbar.items() if name.startswith("CAR")]
print(
    "Our scores are not the paper's, so only differences in D-bar can be compared. As in the "
    f"paper, sessions improve the fit: CAR's D-bar is {dbar['PMM'] - dbar['CAR']:.0f} below PMM's, "
    "where the paper's is 36 below. Two of its findings do not appear here. It found sessions "
    "better than modules by 13 or more, and consecutive neighbours better than overlap by 8. Our "
    f"six CAR models lie within {max(cars) - min(cars):.0f} of each other."
)

# %% [markdown]
# ## Session effects
#
# This follows the paper's Figure 5, with a row for each of its three models and a column for each
# therapy group. We add the true effects, as points.

# %% figure="session-effects-under-three-models"
# Estimated and true session effects in four therapy groups, with 95% bands, under CAR with
# consecutive neighbours, CAR with overlapping clients, and independent sessions.
three = ["CAR+PMM", "CAR+PMM, overlap", "HLM+PMM"]
found = pd.concat(fits[name].element_effects().assign(model=name) for name in three)
true = trial.details["sessions"].set_index("session")["effect"]
found["true"] = found["element"].astype(int).map(true)
found["group"] = "group " + found["group"]
(
    p9.ggplot(found, p9.aes("position", "mean"))
    + p9.geom_ribbon(p9.aes(ymin="lower", ymax="upper"), fill="#0072B2", alpha=0.2)
    + p9.geom_line(color="#0072B2", size=0.7)
    + p9.geom_point(p9.aes(y="true"), size=0.3)
    + p9.facet_grid("model", "group", scales="free_x", space="free_x")
    + p9.labs(x="session, in order within its group", y="effect on the PHQ-9")
    + p9.labs(caption="Lines and 95% bands: posterior. Points: truth. These data are simulated.")
    + p9.theme_bw(10)
    + p9.theme(figure_size=(8, 5.5))
)

# %%
found["held"] = found["true"].between(found["lower"], found["upper"])
found["error"] = found["mean"] - found["true"]
found["centred"] = found["error"] - found.groupby(["model", "group"])["error"].transform("mean")
found.groupby("model").agg(
    error=("error", lambda errors: (errors**2).mean() ** 0.5),
    error_within_groups=("centred", lambda errors: (errors**2).mean() ** 0.5),
    share_inside_band=("held", "mean"),
)

# %% tags=["prose"]
one = found[found["model"] == "HLM+PMM"]
spread = fits["HLM+PMM"].summary().loc["sd[session]", "mean"]
within = one["true"] - one.groupby("group")["true"].transform("mean")
print(
    "As in the paper, consecutive neighbours give more variation from session to session than "
    "overlapping clients do. Independent effects are shrunk almost to zero."
)
print(
    "**No model recovers single sessions well.** The table's errors are root mean squares, and "
    f"setting every effect to zero gives an error of {(true**2).mean() ** 0.5:.2f}, or "
    f"{(within**2).mean() ** 0.5:.2f} once each group's mean error is removed. A session has about "
    "six scores or none, against a residual SD of 3. The CAR models do worse than zeros overall, "
    "because the paper gives each group's level a flat prior. That level takes up whatever the "
    "group's clients happen to have in common, and the wide bands allow for it."
)
print(
    f"The bands of the independent effects hold only {one['held'].mean():.0%} of the true values. "
    f"That model puts the sessions' SD at {spread:.2f}, "
    f"where the effects that were drawn have {true.std():.2f}, so it shrinks them too much. The "
    f"true effects also happen to average {true.mean():.2f}, which every model takes as part of "
    "the intercept."
)

# %% [markdown]
# ## Scores that are missing by design
#
# Rows without a score stay out of the likelihood, but they count as attendance and they are
# predicted. The simulator can give the same trial with nothing missing, to check against.

# %%
predicted = fits["CAR+PMM"].predict().sort_index()
predicted["hidden"] = sm.simulate.session_scores(**design).visits["score"]
missing = predicted[predicted["observed"].isna()]
missing.drop(columns=["arm", "observed"]).head(4)

# %% tags=["prose"]
inside = missing["hidden"].between(missing["lower"], missing["upper"]).mean()
print(
    f"Of {len(missing)} hidden scores, {inside:.1%} lie inside their 95% intervals. The model is "
    f"normal, so {(missing['lower'] < 0).mean():.0%} of those intervals reach below the scale's "
    "zero."
)

# %% [markdown]
# ## A count with many zeros, under the sessions attended so far
#
# The paper ends by suggesting two-part outcomes and outcomes after treatment. This second simulated
# trial has both. Of 140 clients, 70 are offered eight weekly sessions in one of five rolling
# groups; their arm is called `group`. At weeks 0, 4, 8 and 12 the clients are asked how many drinks
# they had in the past week, and 14 have dropped out by the end. In truth a session lowers the log
# odds of any drinking by 0.4 on average, and that effect halves in 12 weeks. It does not change how
# much is drunk in a week with drinking.

# %% figure="drinks-by-arm-and-week"
# Histograms of drinks in the past week, by arm and visit. Each has a tall bar at zero.
weekly = sm.simulate.weekly_groups(seed=1, drinks=True)
(
    p9.ggplot(weekly.visits.dropna(), p9.aes("drinks"))
    + p9.geom_histogram(binwidth=1, fill="#0072B2")
    + p9.facet_grid("arm", "week", labeller="label_both")
    + p9.labs(x="drinks in the past week", y="clients", caption="These data are simulated.")
    + p9.theme_bw(10)
    + p9.theme(figure_size=(8, 3.6))
)

# %% [markdown]
# A *hurdle* model has two regressions. Its `positive` part is for whether the count is above zero,
# and its `amount` part is for the count if it is. Each client gets a level in both, and the two are
# correlated.
#
# With `time`, a visit depends only on the sessions attended by then. Their effects add up and fade,
# and neighbouring sessions are alike. We state the true half-life, and put the sessions in the part
# where they truly act; in a real trial, fit several choices and use `sm.compare`. The arms were
# randomised, so the formula gives them the same mean at baseline.

# %%
sessions = sm.Membership(
    weekly.attendance,
    "session",
    "car",
    group="group",
    time="week",
    accumulate="sum",
    half_life=12,
    part="positive",
)
hurdle = sm.Model(
    "drinks ~ C(week) + arm:I(week > 0):C(week)",
    sm.SubjectEffects("1"),
    sessions,
    family="hurdle_negative_binomial",
    subject="client",
    time="week",
    arm="arm",
    reference="usual",
    times=[4, 8, 12],
)
fit = hurdle.fit(weekly.visits, seed=1)
effects = fit.effects()
effects[["scale", "time", "mean", "lower", "upper", "direct", "direct_se"]]

# %% tags=["prose"]
rows = effects[effects["scale"] == "mean"]
true = [weekly.truth[f"group - usual at {week:g}"] for week in rows["time"]]
how_many = ["none", "one", "two", "all three"]
held = ((rows["lower"] <= true) & (rows["upper"] >= true)).sum()
session = fit.summary().loc["positive.mean[session]"]
print(
    "Each row is the therapy arm minus usual care: in the probability of any drinking, in the "
    "amount if there is any, and in the overall mean. The amount compares different people in the "
    "two arms, so randomisation does not protect it. `direct` is a check that does not use the "
    "model."
)
print(
    f"The true effects on the mean are {true[0]:.1f}, {true[1]:.1f} and {true[2]:.1f} drinks, "
    f"and {how_many[held]} of the intervals hold them. But {how_many[(rows['upper'] >= 0).sum()]} "
    "hold zero too: 140 clients are few for so variable an outcome. The average session changes "
    "the log odds by {mean:.2f} ({lower:.2f} to {upper:.2f}), against a true -0.4. That is the row "
    "`positive.mean[session]` of `fit.summary()`.".format(**session)
)

# %% figure="mean-drinks-by-arm"
# Each arm's mean number of drinks at four visits, from the model and as observed.
sm.plot.growth(fit) + p9.scale_x_continuous(breaks=[0, 4, 8, 12])

# %% tags=["prose"]
start = weekly.visits[weekly.visits["week"] == 0].groupby("arm")["drinks"].mean()
print(
    f"By chance the therapy arm drank more at baseline, {start['group']:.1f} against "
    f"{start['usual']:.1f}. The model adjusts for that, so at weeks 4 and 8 it favours therapy "
    "more than the observed means do."
)
