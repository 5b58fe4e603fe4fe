# %% [markdown]
# # BRIGHT: group therapy with rolling admission
#
# BRIGHT (Watkins et al. 2011) offered group cognitive behavioural therapy (`cbt`) to people in
# residential treatment for substance use, and compared them with people under usual care (`uc`).
# The outcome is the Beck Depression Inventory (`bdi`) at months 0, 3 and 6; lower is better.
# Clients joined one of four running groups and left it at different times, so each shared some
# sessions with some others. This page repeats the analyses of Savitsky and Paddock (2013, 2014) on
# the real data of 299 clients, as their R package growcurves publishes them.
#
# **BRIGHT was not randomised.** Each of its four sites offered therapy and usual care in turn, and
# a client got whichever was on offer. So an "effect" here is a difference between the arms, which
# therapy may not wholly have caused.
#
# Two ideas run through the papers. Under *multiple membership* (MM), each session has an effect,
# and a client gets the average over the sessions that they attended. Under a *Dirichlet process*
# (DP), clients fall into an unknown number of clusters, and those in a cluster share a curve. These
# are the papers' models:
#
# | name | clients' curves | effects of sessions or modules |
# | --- | --- | --- |
# | LGM | normal, as in a linear growth model | none |
# | DP | clusters | none |
# | MMCAR | clusters | conditional autoregressive (CAR): neighbouring sessions are alike |
# | MMIGRP | clusters | independent, around a mean for each group |
# | MMDCAR, MMDDP | clusters | a prior for each group, with CAR or a DP in two of them |
# | MMIMV, MM_MV | clusters | a curve over time for each module; independent, or CAR |
# | DDP | clusters | a curve for each module in each cluster: a dependent Dirichlet process |
#
# A module is a block of about four sessions on one theme. stanmm's plots call a session or a module
# an *element*. The priors are those in growcurves' code, which [differ in
# places](../../docs/models.md#presets) from those printed in the 2013 paper. The page has 17 fits.
# They were run on CmdStan, and took about 75 minutes of CPU time on a 2 GHz processor.

# %% figure="attendance-by-client"
# The sessions that each client attended, in four therapy groups. Clients' runs overlap.
import warnings

import numpy as np
import pandas as pd
import plotnine as p9

import stanmm as sm

bright = sm.datasets.bright()
growth = "1 + month + I(month**2)"


def model(*terms):
    return sm.Model(
        "bdi ~ arm * (month + I(month**2))",
        *terms,
        subject="subject",
        time="month",
        arm="arm",
        reference="uc",
        priors="growcurves",
        times=[3, 6],
        file=bright.visits,
    )


def sessions(prior, **settings):
    return sm.Membership(bright.sessions, "session", prior, group="group", **settings)


def modules(prior, **settings):
    return sm.Membership(bright.modules, "module", prior, group="group", **settings)


sm.plot.attendance(model(sessions("iid")))

# %% [markdown]
# ## How large is the effect?
#
# We fit the papers' main model, MMCAR, as published, and then with one change: each arm has its own
# shares of the clusters. The third fit has stanmm's defaults throughout.

# %%
clustered = sm.SubjectEffects(growth, sm.DP())
by_arm = sm.SubjectEffects(growth, sm.DP(weights="by_arm"))
after_baseline = sessions("car", formula="0 + I(month > 0)")
answers = {
    "as published": model(clustered, sessions("car")).fit(seed=1),
    "weights by arm": model(by_arm, sessions("car")).fit(seed=1),
    "defaults": model(clustered, after_baseline).replace(priors="default").fit(seed=1),
}
effects = pd.concat(fit.effects().assign(fit=name) for name, fit in answers.items())
effects[["fit", "contrast", "time", "mean", "lower", "upper", "direct", "direct_se"]]

# %% tags=["prose"]
at_3 = effects[effects["time"] == 3].set_index("fit")
means = bright.visits[bright.visits["month"] == 3].groupby("arm")["bdi"].mean()
print(
    "`lower` and `upper` bound a 95% interval. `direct` is an estimate that uses no model of the "
    "curve, which stanmm gives as a check, with its standard error. At three months the published "
    f"model puts therapy {-at_3['mean']['as published']:.1f} points below usual care. Yet the "
    f"arms' raw means differ by {means['uc'] - means['cbt']:.1f}, and the direct estimate is "
    f"{-at_3['direct']['defaults']:.1f}."
)
print(
    "**The difference comes from the cluster weights.** The papers give both arms the same shares "
    "of the clusters. Their effect is therefore a shift within a cluster, and it leaves out any "
    "difference in the arms' shares of the clusters. With weights by arm the same "
    f"model gives {-at_3['mean']['weights by arm']:.1f}. The defaults give "
    f"{-at_3['mean']['defaults']:.1f}. Their interval is wider because it allows for new sessions "
    "and groups, where the papers set those effects to zero."
)
start = bright.visits[bright.visits["month"] == 0].groupby("arm")["bdi"].mean()
print(
    "Those shares may differ because of therapy, or because the arms began that way. The therapy "
    f"arm's mean was {start['uc'] - start['cbt']:.1f} points lower at baseline, so the raw "
    f"difference in change is {(means - start)['uc'] - (means - start)['cbt']:.1f}. None of the "
    "estimates above is adjusted for that; `effects(change_from=0)` compares the changes."
)

# %% figure="arm-means-published-and-default"
# Each arm's mean score over six months with the observed means, as published and by default.
sm.plot.growth({name: answers[name] for name in ("as published", "defaults")})

# %% [markdown]
# The published model's curves lie closer together than the observed means. Its caption, "elements
# zero", says that the sessions' effects are set to zero. Under the defaults the sessions act from
# just after baseline, hence the step in the band.
#
# The rest of this page repeats the papers, so both arms have the same cluster weights from here on.
# The fits' distance from the direct estimate is near the limit at which stanmm warns. We silence
# that warning, and no other.

# %%
warnings.filterwarnings("ignore", "The model disagrees with the direct estimate", sm.FitWarning)
fits = {
    "LGM": model(sm.SubjectEffects(growth)).fit(seed=1),
    "DP": model(clustered).fit(seed=1),
    "MMCAR": answers["as published"],
    "MMIGRP": model(clustered, sessions("grouped")).fit(seed=1),
}

# %% [markdown]
# ## Bell-shaped curves
#
# Most clients improve fast and then level off, so their curve is U-shaped. The point of the 2014
# paper's Figure 3 is that some have a bell-shaped curve, which a DP can follow and LGM cannot. We
# call a curve bell-shaped if at month 3 it is above the midpoint of its values at months 0 and 6.
# We draw the three clients of each arm whose curves under MMCAR are most so. Therapy is in the top
# row.

# %% figure="bell-shaped-client-curves"
# Three clients of each arm, whose curves under MMCAR are straight or bow upwards. LGM's sag.
three = {name: fits[name] for name in ("LGM", "DP", "MMCAR")}
curves = sm.plot.growth(three, by="arm").data
at = curves.pivot(index=["fit", "arm", "subject"], columns="time", values="mean")
bow = at[3] - (at[0] + at[6]) / 2
chosen = [*bow["MMCAR", "cbt"].nlargest(3).index, *bow["MMCAR", "uc"].nlargest(3).index]
sm.plot.growth(three, subjects=chosen) + p9.facet_wrap("panel", nrow=2)

# %% tags=["prose"]
bells = (bow > 0).groupby(["fit", "arm"], observed=True).sum()
print(
    f"MMCAR gives a bell-shaped curve to {bells['MMCAR', 'cbt']} clients under therapy and "
    f"{bells['MMCAR', 'uc']} under usual care, and LGM to {bells['LGM'].sum() or 'none'}. The "
    "bells are mild, above all under therapy. Three scores say little about one client, so each "
    "curve is pulled towards the common U shape."
)

# %% [markdown]
# Clusters change from draw to draw. `partition()` picks the draw that is most like the others, and
# the next plot has its six largest clusters. The 2014 paper's Figure 4 has four.

# %% figure="client-curves-by-cluster"
# Clients' fitted curves under MMCAR in the six largest clusters. The largest improves fastest.
sm.plot.growth(fits["MMCAR"], by="cluster")

# %% figure="treatment-effect-by-model"
# Therapy minus usual care at months 3 and 6 under four models, with 95% intervals.
sm.plot.effects(fits)

# %% [markdown]
# This follows the 2014 paper's Figure 6: LGM gives a larger effect than the models with clusters.
# The paper reads that as a bias in LGM. But LGM is the one that agrees with the direct estimate,
# and so do the clusters once each arm has its own weights. So LGM describes the arms' difference
# rightly. How much of it therapy caused is a question that no model here settles.
#
# ## Session effects
#
# The 2014 paper's Figures 7 and 8 show posterior means, centred on zero within each group. A
# group's overall level is poorly known, and would otherwise hide the pattern inside it.


# %% figure="centred-session-effects"
# Session effects in each of four groups, centred within the group, under MMCAR and MMIGRP.
def centred_effects(names, groups):
    table = pd.concat(fits[name].element_effects().assign(model=name) for name in names)
    table["mean"] -= table.groupby(["model", "group"])["mean"].transform("mean")
    return (
        p9.ggplot(table[table["group"].isin(groups)], p9.aes("position", "mean", color="model"))
        + p9.geom_hline(yintercept=0, color="grey")
        + p9.geom_line()
        + p9.facet_wrap("group", scales="free_x", labeller="label_both")
        + p9.scale_color_manual(["#0072B2", "#D55E00", "#009E73"], limits=names)
        + p9.labs(x="session, in order within its group", y="effect on bdi, centred", color="")
        + p9.theme_bw(10)
        + p9.theme(figure_size=(7, 4.2), legend_position="bottom")
    )


centred_effects(["MMCAR", "MMIGRP"], groups=["1", "2", "3", "4"])

# %% [markdown]
# The CAR prior smooths along each group, where MMIGRP treats its sessions as exchangeable.
#
# With a term for each group, each gets its own prior and its own standard deviation (SD). MMDCAR
# has CAR priors in groups 2 and 4, and MMDDP has Dirichlet processes there. The 2014 paper's Figure
# 8 compares them in group 4, the largest.


# %%
def four_terms(prior):
    terms = [
        sessions(own, name=f"group_{g}", where={"group": g}, precision="gamma(1, 1)")
        for g, own in enumerate(["iid", prior, "iid", prior], start=1)
    ]
    return model(sm.SubjectEffects(growth, sm.DP(concentration="gamma(4, 1)")), *terms)


fits["MMDCAR"] = four_terms("car").fit(seed=1)
fits["MMDDP"] = four_terms("dp").fit(seed=1)

# %% figure="centred-session-effects-in-group-4"
# Centred effects of the 129 sessions of group 4, under MMCAR, MMDCAR and MMDDP.
centred_effects(["MMCAR", "MMDCAR", "MMDDP"], groups=["4"])

# %% [markdown]
# As in the paper, MMDCAR's effects are larger than MMCAR's, and MMDDP's are nearly flat.
#
# ## Effects that change over time
#
# Here sessions are merged into 61 modules. Each module has an intercept, a slope and a quadratic
# term: independent between modules in MMIMV (2014, Figure 9), and CAR in MM_MV. The plot is centred
# within each group, as before.

# %%
fits["MMCAR, modules"] = model(clustered, modules("car")).fit(seed=1)
fits["MMIMV"] = model(
    sm.SubjectEffects(growth, sm.DP(concentration="gamma(4, 1)")),
    modules("iid", formula=growth, precision="wishart(4, 1.5)"),
).fit(seed=1)
fits["MM_MV"] = model(clustered, modules("car", formula=growth, precision="wishart(4, 1)")).fit(
    seed=1
)

# %% figure="module-intercepts-slopes-and-curvatures"
# Each module's centred intercept, slope and quadratic term, by group, under MMIMV and MM_MV.
table = pd.concat(fits[name].element_effects().assign(model=name) for name in ("MMIMV", "MM_MV"))
table["mean"] -= table.groupby(["model", "group", "effect"])["mean"].transform("mean")
table["effect"] = pd.Categorical(table["effect"], table["effect"].unique())
table["group"] = "group " + table["group"]
(
    p9.ggplot(table, p9.aes("position", "mean", color="model"))
    + p9.geom_hline(yintercept=0, color="grey")
    + p9.geom_line()
    + p9.facet_grid("effect", "group", scales="free", space="free_x")
    + p9.scale_x_continuous(breaks=range(5, 35, 5))
    + p9.scale_color_manual(["#0072B2", "#D55E00"])
    + p9.labs(x="module, in order within its group", y="effect on bdi, centred", color="")
    + p9.theme_bw(10)
    + p9.theme(figure_size=(7.5, 5), legend_position="bottom")
)

# %% [markdown]
# The two priors find much the same quadratic terms. The CAR prior
# also finds a slow drift in the intercepts and slopes, most clearly in group 4.
#
# ## Module effects that differ by cluster
#
# In the DDP each cluster of clients has module effects of its own (2013, Figures 4 and 5; 2014,
# Figures 10 and 11).


# %%
def ddp(concentration):
    return model(
        sm.SubjectEffects(growth, sm.DP(concentration=concentration)),
        modules("proper_car", formula=growth, by_cluster=True),
    )


fits["DDP"] = ddp("gamma(2, 4)").fit(seed=1)

# %% figure="module-curves-by-cluster"
# What each module adds to the score over six months, by therapy group and cluster of clients.
sm.plot.trajectories(fits["DDP"])

# %% figure="module-effects-by-cluster"
# Each module's intercept, slope and quadratic term in the four largest clusters, with 95% bands.
sm.plot.elements(fits["DDP"])

# %% [markdown]
# The curves are largest in cluster 1 and fade in the smaller clusters, as in the papers. But they
# are posterior means, and every band in the second plot holds zero. No module has a clear effect in
# any of these clusters.
#
# ### The sizes of the clusters
#
# The DP's *concentration* governs how many clusters there are. The 2013 paper varied the shape and
# rate of its prior from 1 to 4, and found the large clusters unchanged. We add the two extremes,
# in shorter runs.

# %%
by_prior = {"gamma(2, 4)": fits["DDP"]}
by_prior |= {prior: ddp(prior).fit(seed=1, draws=600) for prior in ("gamma(1, 4)", "gamma(4, 1)")}
rows = {"the paper": {"six largest clusters": "88, 51, 24, 23, 20, 19"}}
for prior, fit in by_prior.items():
    rows[prior] = {
        "six largest clusters": ", ".join(map(str, fit.partition().value_counts().head(6))),
        "mean number of clusters": fit.summary().loc["clusters", "mean"],
        "effect at 3 months": fit.effects()["mean"].iloc[0],
    }
pd.DataFrame.from_dict(rows, orient="index").rename_axis("concentration")

# %% tags=["prose"]
sizes = fits["DDP"].partition().value_counts()
print(
    "The published sizes are from the 2013 paper, whose text has a gamma(1, 1) prior. We take "
    "gamma(2, 4) from the code of the 2014 paper, which reports the same fit. The paper's largest "
    "cluster has 88 clients, and ours has "
    f"{sizes.iloc[0]}. Its six largest hold 225 of the 299, and ours hold {sizes.head(6).sum()}. A "
    "partition is a single draw, so its sizes vary between runs. But the paper's clients are split "
    "more finely, which goes with its closer fit in the next section."
)

# %% [markdown]
# ## Beside the published figures
#
# The papers compare models by three criteria, and lower is better for each.
#
# - D-bar (`dbar`) is the posterior mean deviance. It has no penalty for complexity.
# - −LPML (`neg_lpml`) is minus the log pseudo-marginal likelihood, which leaves out each score in
#   turn.
# - DIC3 (`dic3`) is a deviance information criterion for mixtures.
#
# Published values are from Tables 3 and 4 and section 4.4 of the 2014 paper, and Table 2 of the
# 2013 paper. The two papers print the same three numbers for MMIMV and for MM_MV. Our Monte Carlo
# errors follow the ± sign, and come from the spread between four chains. They are rough: another
# run can differ by 10 or more, so do not read a smaller difference between models.

# %%
published = {
    "LGM": (5666, 3031, 5841),
    "DP": (5520, 2989, 5691),
    "MMCAR": (5501, 2982, 5675),
    "MMDCAR": (None, 2975, None),
    "MMCAR, modules": (5505, 2980, 5679),
    "MMIMV": (5547, 2994, 5716),
    "MM_MV": (5547, 2994, 5716),
    "DDP": (5079, 2929, 5302),
}
rows = {}
for name, fit in fits.items():
    ours, error = fit.criteria(), fit.criteria_error()
    rows[name] = {"effect at 3 months": fit.effects()["mean"].iloc[0]}
    for key, value in zip(error.index, published.get(name, [None] * 3), strict=True):
        rows[name][key] = f"{ours[key]:.0f} ± {error[key]:.0f}"
        rows[name][f"{key}, paper"] = str(value or "")
pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")

# %% tags=["prose"]
gap = {name: fits[name].criteria()["dbar"] - row[0] for name, row in published.items() if row[0]}
others = [value for name, value in gap.items() if name != "DDP"]
sigma = fits["DDP"].summary().loc["sigma", "mean"]
implied = sigma * np.exp(-gap["DDP"] / (2 * len(bright.visits)))
print(
    f"Apart from the DDP, each D-bar is within {max(map(abs, others)):.0f} of the published "
    "one. D-bar mixes slowly in growcurves, and the papers ran one chain. "
    "[The validation page](../../docs/validation.md) compares us with a new run of growcurves."
)
print(
    f"**We do not reproduce the DDP's published fit.** Our D-bar is {gap['DDP']:.0f} higher. The "
    f"published value needs a residual SD near {implied:.1f}, where we find {sigma:.1f}. On these "
    "data our DDP fits worse than the other models with clusters. So the papers' evidence that "
    "clusters respond differently to modules does not appear here."
)

# %% [markdown]
# ### What explains the DDP's gap?
#
# We found two ways in which growcurves' DDP departs from the model. We repeated its sampler's steps
# with and without each (`python benchmarks/ddp.py gap`), and [the validation
# page](../../docs/validation.md) has the figures.
#
# - **It has too few degrees of freedom** when it draws the precision of the clusters' effects.
#   Those effects then grow, and absorb noise. This explains about three fifths of the gap in D-bar,
#   and it cuts the largest cluster from about 160 clients to about 105.
# - **It reads another matrix of attendance**, `dosemat`, in which 82 of the 132 attenders have
#   another client's modules. This explains none of the gap in D-bar that we can detect.
#   With both departures, the largest cluster has 76 to 96 clients, around the paper's 88.
#
# Neither moves the treatment effect by more than about half a point. The rest of the gap is
# unexplained. Giving 82 clients the wrong modules leaves D-bar unchanged, which is more reason to
# doubt that the fit tells us about modules.
#
# ## The 2013 paper's simulation
#
# **These data are simulated**, from that paper's design: four clusters, each with its own effects
# of 24 modules. We fit its three models, with growcurves' priors, and the plots follow its Figures
# 1 to 3. The DDP is slow, so we stop it at 800 draws a chain. All warnings are shown again.

# %%
warnings.filterwarnings("always", category=sm.FitWarning)
trial = sm.simulate.clustered_trial(seed=1)


def fit_simulated(prior, draws=None, **settings):
    term = sm.Membership(trial.attendance, "module", prior, **settings)
    return model(clustered, term).fit(trial.visits, seed=1, draws=draws)


simulated = {
    "MMCAR": fit_simulated("car", formula="1"),
    "MM_MV": fit_simulated("car", formula=growth, precision="wishart(4, 1)"),
    "DDP": fit_simulated("proper_car", draws=800, formula=growth, by_cluster=True),
}

# %% tags=["prose"]
counts = [f"{len(fit.warnings) or 'none'} for {name}" for name, fit in simulated.items()]
worst = simulated["DDP"].summary().loc[["sigma", "clusters"]]
print(
    f"The warnings are in the order of the fits: {', '.join(counts)}. They are right. MMCAR and "
    "MM_MV give all clients the same module effects, so they miss the wider spread under therapy. "
    "None is about convergence: for the DDP's residual SD and number of clusters, R-hat is at most "
    f"{worst['r_hat'].max():.3f}, with {worst['ess_bulk'].min():.0f} effective draws or more."
)

# %% figure="simulated-client-curves"
# Fitted curves and scores of six simulated clients, three from each arm, under three models.
sm.plot.growth(simulated, subjects=[1, 2, 3, 298, 299, 300])

# %% [markdown]
# The next plot shows what four of the modules add over time, in each true cluster. MM_MV has one
# curve for all clusters. The DDP's curve is the mean over the cluster's true members.

# %% figure="simulated-module-curves"
# True and estimated curves of four modules in each of the four true clusters.
members, keys = trial.details["clusters"], ["cluster", "element", "effect"]
own = simulated["DDP"].element_effects(subjects=members["subject"])
own["cluster"] = own["subject"].astype(int).map(members.set_index("subject")["cluster"])
found = {
    "truth": trial.details["modules"].assign(
        element=lambda t: t["module"], mean=lambda t: t["value"]
    ),
    "DDP": own.groupby(keys, as_index=False)["mean"].mean(),
    "MM_MV": simulated["MM_MV"]
    .element_effects()
    .merge(members[["cluster"]].drop_duplicates(), "cross"),
}
curves = pd.concat(t[[*keys, "mean"]].assign(source=name) for name, t in found.items())
curves = curves.astype({"element": int}).merge(pd.DataFrame({"month": np.arange(7)}), "cross")
power = curves["effect"].map({"Intercept": 0, "month": 1, "I(month ** 2)": 2})
curves["mean"] *= curves["month"] ** power
curves = curves.groupby(["source", "cluster", "element", "month"], as_index=False)["mean"].sum()
(
    p9.ggplot(curves[curves["element"] % 6 == 3], p9.aes("month", "mean", color="source"))
    + p9.geom_line()
    + p9.facet_grid("element", "cluster", labeller="label_both")
    + p9.scale_color_manual({"truth": "black", "DDP": "#0072B2", "MM_MV": "#D55E00"})
    + p9.labs(y="effect of the module", color="", caption="These data are simulated.")
    + p9.theme_bw(10)
    + p9.theme(figure_size=(7.5, 6), legend_position="bottom")
)

# %% [markdown]
# In the next plot a cross is the true effect of therapy, averaged over all possible modules. A
# circle adds the mean effect of the 24 modules that this trial happened to draw.

# %% figure="simulated-treatment-effects"
# The treatment effect at months 0, 3 and 6 under three models, with 95% intervals and the truth.
received = trial.attendance.merge(members).rename(columns={"module": "element"})
luck = received.merge(curves[curves["source"] == "truth"]).groupby("month")["mean"].mean()
plot = sm.plot.effects(simulated, times=[0, 3, 6])
plot.data["true"] = [trial.truth[f"cbt - uc at {t:g}"] for t in plot.data["time"]]
plot.data["drawn"] = plot.data["true"] + luck[plot.data["time"].astype(int)].to_numpy()
(
    plot
    + p9.geom_point(p9.aes(y="true"), color="black", shape="x", size=3)
    + p9.geom_point(p9.aes(y="drawn"), color="black", fill="none", size=4)
)

# %% tags=["prose"]
wide = curves.pivot(index=["cluster", "element", "month"], columns="source", values="mean")
error = wide.sub(wide["truth"], axis=0).pow(2).mean() ** 0.5
raw = trial.visits[trial.visits["month"] == 6].groupby("arm")["bdi"].mean()
held = {key: plot.data.eval(f"lower <= {key} <= upper").sum() for key in ("true", "drawn")}
last = plot.data[plot.data["time"] == 6].set_index("fit").eval("upper - lower")
print(
    f"Over all modules, the DDP's curves are {error['DDP']:.1f} from the true ones in root mean "
    f"square, and MM_MV's {error['MM_MV']:.1f}. Guessing zero gives "
    f"{(wide['truth'] ** 2).mean() ** 0.5:.1f}, so neither recovers single modules well: about "
    "five clients of a cluster attend each."
)
print(
    f"Of the {len(plot.data)} intervals, {held['true']} hold the cross, and {held['drawn']} the "
    f"circle. The modules that were drawn add {luck[6]:.1f} at month 6, so the raw means differ by "
    f"{raw['cbt'] - raw['uc']:.1f} there, against a true {trial.truth['cbt - uc at 6']:g}. Only "
    "treated clients attend modules, so no data can tell that luck from the treatment."
)
print(
    "**Our DDP has the widest interval, where the paper's has the narrowest.** At month 6 it is "
    f"{last['DDP']:.1f} points wide, against {last['MMCAR']:.1f} for MMCAR and {last['MM_MV']:.1f} "
    "for MM_MV. All three count most or all of the luck as treatment, and all three miss the cross "
    "at month 6. But MMCAR and MM_MV make their module effects sum to zero, so they allow no error "
    "for the luck. The DDP leaves the modules' mean unknown, and its interval carries that doubt. "
    "In [ten such trials](../../docs/validation.md#the-four-cluster-simulation), its interval held "
    "the truth 8 times, and the others' 5 or 6 times. Those runs were short, so the counts are "
    "rough."
)
print(
    "So we know why ours is the widest, but not why the paper's is the narrowest. Its Figure 3 "
    "pools the draws from ten data sets, so its widths also include how much each model's estimate "
    "moves between data sets. We have not shown that this accounts for its order."
)

# %%
table = sm.compare(simulated)[["dbar", "neg_lpml", "dic3"]]
paper = {"MMCAR": "5073, 2691, 5208", "MM_MV": "4905, 2592, 5034", "DDP": "4607, 2434, 4715"}
table.assign(paper=pd.Series(paper))

# %% tags=["prose"]
print(
    "From best to worst, -LPML ranks the models "
    f"{', '.join(table.sort_values('neg_lpml').index)}; the paper has DDP, MM_MV, MMCAR. Its data "
    "were another random draw, so only the order can be compared. In this data set the clusters "
    "overlap: even with every true effect known, only "
    f"{trial.details['clusters'].eval('best_guess == cluster').mean():.0%} of the clients could be "
    "assigned to the right one."
)
