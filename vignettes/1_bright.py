# %% [markdown]
# # BRIGHT: group therapy with rolling admission
#
# BRIGHT (Watkins et al. 2011) offered group cognitive behavioural therapy (CBT) to people in
# residential treatment for substance use, and compared their depression scores (BDI-II) with
# those under usual care. Clients joined a running group and left it at different times, so each
# shared some sessions with some others. This page repeats the analyses of Savitsky and Paddock
# (2013, 2014) on the real data, as their R package growcurves publishes them.

# %% tags=["needs-bright"]
import numpy as np
import pandas as pd
from helpers import fit, say, show, with_error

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
# ## Growth curves, with and without sessions
#
# LGM gives each client normal effects on a quadratic curve. DP draws those effects from a
# Dirichlet process, so that clients fall into clusters. MMCAR and MMIGRP add the average effect
# of the sessions attended: the first makes neighbouring sessions alike, and the second centres
# sessions on the mean of their group.

# %%
clustered = sm.SubjectEffects(growth, sm.DP())
fits = {
    "LGM": fit("bright_lgm", model(sm.SubjectEffects(growth))),
    "DP": fit("bright_dp", model(clustered)),
    "MMCAR": fit("bright_car", model(clustered, sessions("car"))),
    "MMIGRP": fit("bright_grouped", model(clustered, sessions("grouped"))),
}
sm.plot.effects(fits)

# %% tags=["prose"]
normal, car = (fits[name].effects().iloc[0] for name in ("LGM", "MMCAR"))
say(
    f"At three months MMCAR puts CBT {-car['mean']:.1f} points below usual care (95% interval "
    f"{-car['upper']:.1f} to {-car['lower']:.1f}), where LGM has {-normal['mean']:.1f}. The choice "
    "of prior for the clients matters more than the sessions do, as in Figure 6 of the 2014 paper. "
    "The next plots are its Figures 2 to 5: curves by arm, by client, and by cluster."
)

# %%
sm.plot.growth(fits["MMCAR"], by="arm")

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
fits["MMDDP"] = fit("bright_four_terms_dp", four_terms("dp"), draws=1000)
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
fits["DDP"] = fit(
    "bright_ddp",
    model(
        sm.SubjectEffects(growth, sm.DP(concentration="gamma(2, 4)")),
        modules("proper_car", formula=growth, by_cluster=True),
    ),
)
sm.plot.trajectories(fits["DDP"])

# %%
sm.plot.elements(fits["DDP"])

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
    "one. D-bar mixes slowly in these models, and the papers ran one chain. The validation page "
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
# effects of 24 modules. The plots follow its Figures 1 to 3. The design draws the clusters at
# random, and in this data set they overlap. The number of clusters then mixes slowly, as the
# warnings on these short runs say. `docs/validation.md` has the results for more data sets.

# %%
trial = sm.simulate.clustered_trial(seed=1)
terms = {
    "MMCAR": {"prior": "car"},
    "MM_MV": {"prior": "car", "formula": growth, "precision": "wishart(4, 1)"},
    "DDP": {"prior": "proper_car", "formula": growth, "by_cluster": True},
}
simulated = {
    name: fit(
        f"clustered_{name}",
        model(clustered, sm.Membership(trial.attendance, "module", **settings)),
        trial.visits,
        draws=500,
    )
    for name, settings in terms.items()
}
sm.plot.growth(simulated, subjects=range(1, 7))

# %%
sm.plot.trajectories(simulated["DDP"])

# %%
sm.plot.effects(simulated, times=[0, 3, 6])

# %%
table = sm.compare(simulated)[["dbar", "neg_lpml", "dic3"]]
table["paper's Table 1"] = ["5073, 2691, 5208", "4905, 2592, 5034", "4607, 2434, 4715"]
show(table)
show(
    pd.crosstab(
        trial.details["clusters"]["cluster"].rename("true cluster"),
        simulated["DDP"].partition().to_numpy(),
    )
)

# %% tags=["prose"]
say(
    f"The true effects are {trial.truth['cbt - uc at 3']:g} at three months and "
    f"{trial.truth['cbt - uc at 6']:g} at six. From best to worst, -LPML ranks the models "
    f"{', '.join(table.sort_values('neg_lpml').index)}; the paper has DDP, MM_MV, MMCAR. Its data "
    "were another random draw, so only the order can be compared. The last table counts clients "
    "by true cluster (rows) and by the cluster that the DDP found (columns). Even with every true "
    "effect known, only "
    f"{trial.details['clusters'].eval('best_guess == cluster').mean():.0%} of these clients could "
    "be assigned rightly."
)
