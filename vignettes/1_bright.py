# %% [markdown]
# # BRIGHT: group therapy with rolling admission
#
# BRIGHT (Watkins et al. 2011) offered group cognitive behavioural therapy (CBT) to people in
# residential treatment for substance use, and compared their depression scores (BDI-II) with
# those under usual care. Clients joined a running group and left it at different times, so each
# shared some sessions with some others. This page repeats the analyses of Savitsky and Paddock
# (2013, 2014) on the real data, as their R package growcurves publishes them.

# %% tags=["needs-bright"]
import functools

import numpy as np
import pandas as pd
import plotnine as p9
from helpers import fit, say, show, with_error, with_interval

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
# The papers' main model, MMCAR, draws each client's quadratic curve from a Dirichlet process (DP),
# so that clients fall into clusters. It adds the average effect of the sessions attended, with
# neighbouring sessions alike. We fit it as published, and then with one change: each arm has its
# own shares of the clusters. The third fit has stanmm's defaults throughout.

# %%
clustered = sm.SubjectEffects(growth, sm.DP())
by_arm = sm.SubjectEffects(growth, sm.DP(weights="by_arm"))
answers = {
    "as published": fit("bright_car", model(clustered, sessions("car"))),
    "weights by arm": fit("bright by arm", model(by_arm, sessions("car"))),
    "defaults": fit(
        "bright defaults",
        model(clustered, sessions("car", formula="0 + I(month > 0)")).replace(priors="default"),
    ),
}
table = pd.concat(one.effects().assign(estimate=name) for name, one in answers.items())
direct = answers["defaults"].effects().assign(estimate="direct", mean=lambda t: t["direct"])
direct = direct.eval("lower = direct - 1.96 * direct_se\nupper = direct + 1.96 * direct_se")
table = pd.concat([table, direct], ignore_index=True)
table["effect"] = table.apply(with_interval, axis=1)
wide = table.pivot(index="estimate", columns="time", values="effect").loc[[*answers, "direct"]]
show(wide.rename(columns="month {:g}".format))

# %% tags=["prose"]
at_3 = table[table["time"] == 3].set_index("estimate")["mean"]
means = bright.visits[bright.visits["month"] == 3].groupby("arm")["bdi"].mean()
say(
    f"At three months the published model puts CBT {-at_3['as published']:.1f} points below usual "
    f"care, yet the arms' raw means differ by {means['uc'] - means['cbt']:.1f}. The direct "
    f"estimate, which uses no model of the curve, is {-at_3['direct']:.1f}.\n\n"
    "**The gap comes from the cluster weights.** The papers give both arms the same shares of the "
    "clusters. Their effect is therefore a shift within a cluster, and it leaves out the clients "
    "whom CBT moves into a cluster that does better. With weights by arm the same model gives "
    f"{-at_3['weights by arm']:.1f}. The defaults give {-at_3['defaults']:.1f}; their interval is "
    "also for new sessions and groups, where the papers set those effects to zero.\n\n"
    "The rest of this page repeats the papers, so its fits share their weights. Most give the "
    "warning above, and we do not print it again. The published model's curves miss the observed "
    "means in the same way. Under the defaults the sessions act from just after baseline, hence "
    "the step in the band. Scores were taken only at months 0, 3 and 6."
)

# %%
sm.plot.growth({name: answers[name] for name in ("as published", "defaults")})

# %% [markdown]
# ## The papers' growth curves
#
# LGM gives each client normal effects. DP has clusters and no sessions. MMIGRP centres the
# sessions on the mean of their group. The plots follow Figures 3 to 6 of the 2014 paper.

# %%
fit = functools.partial(fit, told=["disagrees with the direct estimate"])
fits = {
    "LGM": fit("bright_lgm", model(sm.SubjectEffects(growth))),
    "DP": fit("bright_dp", model(clustered)),
    "MMCAR": answers["as published"],
    "MMIGRP": fit("bright_grouped", model(clustered, sessions("grouped"))),
}
sm.plot.effects(fits)

# %%
partition = fits["MMCAR"].partition()
chosen = partition[partition <= 3].groupby(partition).head(3).sort_values().index
sm.plot.growth({name: fits[name] for name in ("LGM", "DP", "MMCAR")}, subjects=chosen)

# %% [markdown]
# Each row above holds three clients from one of the three largest clusters.

# %%
sm.plot.growth(fits["MMCAR"], by="cluster")

# %% [markdown]
# ## Session effects
#
# These are posterior means (2014, Figure 7). The CAR prior smooths along each group.

# %%
sm.plot.elements({name: fits[name] for name in ("MMCAR", "MMIGRP")})

# %% [markdown]
# With a term for each group, each gets its own prior and its own SD. MMDCAR has CAR priors in
# groups 2 and 4, and MMDDP has Dirichlet processes there (2014, Figure 8).


# %%
def four_terms(prior):
    terms = [
        sessions(own, name=f"group_{g}", where={"group": g}, precision="gamma(1, 1)")
        for g, own in enumerate(["iid", prior, "iid", prior], start=1)
    ]
    return model(sm.SubjectEffects(growth, sm.DP(concentration="gamma(4, 1)")), *terms)


fits["MMDCAR"] = fit("bright_four_terms", four_terms("car"))
fits["MMDDP"] = fit("bright_four_terms_dp", four_terms("dp"))
sm.plot.elements({name: fits[name] for name in ("MMCAR", "MMDCAR", "MMDDP")}, group=4)

# %% [markdown]
# ## Effects that change over time
#
# Here sessions are merged into modules, and each module has an intercept, a slope and a
# quadratic term: independent between modules in MMIMV (2014, Figure 9), and CAR in MM_MV.

# %%
fits["MMCAR, modules"] = fit("bright_car_modules", model(clustered, modules("car")))
fits["MMIMV"] = fit(
    "bright_multivariate",
    model(
        sm.SubjectEffects(growth, sm.DP(concentration="gamma(4, 1)")),
        modules("iid", formula=growth, precision="wishart(4, 1.5)"),
    ),
)
fits["MM_MV"] = fit(
    "bright_multivariate_car",
    model(clustered, modules("car", formula=growth, precision="wishart(4, 1)")),
)
sm.plot.elements({name: fits[name] for name in ("MMIMV", "MM_MV")})

# %% [markdown]
# ## Module effects that differ by cluster
#
# In the dependent Dirichlet process (DDP) each cluster of clients has module effects of its own
# (2013, Figures 4 and 5; 2014, Figures 10 and 11).


# %%
def ddp(concentration):
    return model(
        sm.SubjectEffects(growth, sm.DP(concentration=concentration)),
        modules("proper_car", formula=growth, by_cluster=True),
    )


fits["DDP"] = fit("bright_ddp", ddp("gamma(2, 4)"))
sm.plot.trajectories(fits["DDP"])

# %%
sm.plot.elements(fits["DDP"])

# %% [markdown]
# ## Does the prior on the concentration matter?
#
# The 2013 paper varied its shape and rate from 1 to 4 under the DDP, and found the large clusters
# unchanged. We add the two extremes. The last column is the share of pairs of clients that a fit's
# partition treats as the first one does: both put them together, or both apart.

# %%
rows, first = {}, fits["DDP"].partition().to_numpy()
for prior in ("gamma(2, 4)", "gamma(1, 4)", "gamma(4, 1)"):
    one = fit(f"bright_ddp {prior}", ddp(prior)) if rows else fits["DDP"]
    labels = one.partition().to_numpy()
    rows[prior] = {
        "clusters": with_interval(one.summary().loc["clusters"]),
        "largest three": ", ".join(map(str, np.bincount(labels)[1:4])),
        "effect at 3 months": with_interval(one.effects().iloc[0]),
        "pairs alike": f"{np.mean((labels[:, None] == labels) == (first[:, None] == first)):.0%}",
    }
show(pd.DataFrame(rows).T.rename_axis("concentration"))

# %% [markdown]
# ## Beside the published figures
#
# Published values are from Tables 3 and 4 of the 2014 paper and Table 2 of the 2013 paper; the
# one for MMDCAR is from section 4.4 of the 2014 paper. The two papers print the same three
# numbers for MMIMV and for MM_MV. Our Monte Carlo errors follow the ± sign; for criteria they
# come from the spread between chains.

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
for name, one in fits.items():
    ours, error = one.criteria(), one.criteria_error()
    rows[name] = {"effect at 3 months": with_error(one.effects().iloc[0])}
    for key, value in zip(error.index, published.get(name, [None] * 3), strict=True):
        rows[name] |= {
            key: f"{ours[key]:.0f} ± {error[key]:.0f}",
            f"{key}, paper": str(value or ""),
        }
    rows[name]["elpd_loo"] = f"{ours['elpd_loo']:.0f}"
show(pd.DataFrame(rows).T.rename_axis("model"))

# %% tags=["prose"]
gap = {name: fits[name].criteria()["dbar"] - row[0] for name, row in published.items() if row[0]}
others = [value for name, value in gap.items() if name != "DDP"]
sigma = fits["DDP"].summary().loc["sigma", "mean"]
implied = sigma * np.exp(-gap["DDP"] / (2 * len(bright.visits)))
say(
    f"Without the DDP, our D-bar is from {min(others):+.0f} to {max(others):+.0f} of the published "
    "one. D-bar mixes slowly in growcurves, and the papers ran one chain. The validation page "
    "compares us with a new run of growcurves itself.\n\n"
    f"**We do not reproduce the DDP's published fit.** Our D-bar is {gap['DDP']:.0f} higher. The "
    f"published value needs a residual SD near {implied:.1f}, where we find {sigma:.1f}. On these "
    "data our DDP fits no better than the additive models, so the papers' evidence that clusters "
    "respond differently to modules does not appear here.\n\n"
    "A separate Gibbs sampler of the same model agrees with us. growcurves' sampler leaves one "
    "degree of freedom per cluster out of its update of the base precision, and copying that "
    "closes about half of the gap. The cause of the rest is not known. `docs/validation.md` has "
    "the figures."
)

# %% [markdown]
# ## The 2013 paper's simulation
#
# **These data are simulated**, from that paper's design: four clusters, each with its own
# effects of 24 modules. The models are the paper's too, and the plots follow its Figures 1 to 3.
# The clusters overlap, so the DDP mixes slowly here, and takes several minutes of CPU time.

# %%
trial = sm.simulate.clustered_trial(seed=1)
terms = {
    "MMCAR": {"prior": "car", "formula": "1"},
    "MM_MV": {"prior": "car", "formula": growth, "precision": "wishart(4, 1)"},
    "DDP": {"prior": "proper_car", "formula": growth, "by_cluster": True},
}
simulated = {
    name: fit(
        f"clustered_{name}",
        model(clustered, sm.Membership(trial.attendance, "module", **settings)),
        trial.visits,
        told=[],
    )
    for name, settings in terms.items()
}
sm.plot.growth(simulated, subjects=range(1, 7))

# %% [markdown]
# Figure 2 shows what four of the modules add over time, in each true cluster. MM_MV has one curve
# for all clusters. The DDP's curve is the mean over the cluster's true members.

# %%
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
# In the next plot a cross is the true effect over new modules. A circle adds what the 24 modules
# that were drawn happen to give the treated clients, on average.

# %%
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
say(
    f"Over all modules, the DDP's curves are {error['DDP']:.1f} from the true ones in root mean "
    f"square, and MM_MV's {error['MM_MV']:.1f}. Guessing zero gives "
    f"{(wide['truth'] ** 2).mean() ** 0.5:.1f}, so neither recovers single modules well: about "
    "five clients of a cluster attend each.\n\n"
    f"**Of the {len(plot.data)} intervals, {held['true']} hold the cross, and {held['drawn']} the "
    f"circle.** The modules that were drawn add {luck[6]:.1f} at month 6, so the raw means differ "
    f"by {raw['cbt'] - raw['uc']:.1f} there, against a true {trial.truth['cbt - uc at 6']:g}. No "
    "data can tell that luck from the treatment. MMCAR and MM_MV centre their module effects at "
    "zero, so they give all of it to the treatment and allow no error for it. Only the DDP leaves "
    "the modules' mean uncertain. `docs/validation.md` has the coverage over ten such trials."
)

# %%
table = sm.compare(simulated)[["dbar", "neg_lpml", "dic3"]]
table["paper's Table 1"] = ["5073, 2691, 5208", "4905, 2592, 5034", "4607, 2434, 4715"]
show(table)

# %% tags=["prose"]
say(
    "From best to worst, -LPML ranks the models "
    f"{', '.join(table.sort_values('neg_lpml').index)}; the paper has DDP, MM_MV, MMCAR. Its data "
    "were another random draw, so only the order can be compared. In this data set the clusters "
    "overlap: even with every true effect known, only "
    f"{trial.details['clusters'].eval('best_guess == cluster').mean():.0%} of the clients could be "
    "assigned rightly, so we show no partition."
)
