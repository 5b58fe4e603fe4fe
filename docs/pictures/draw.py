"""Draws the manual's pictures again: python docs/pictures/draw.py. All their data are simulated."""

import io
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from scipy import special, stats

import stanmm as sm

HERE = Path(__file__).parent
DATA = HERE.parents[1] / "data"
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#888888"
STYLE = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "legend.frameon": False,
}


def save(figure: Figure, name: str) -> None:
    image = io.BytesIO()
    figure.savefig(image, dpi=140, format="png")
    Image.open(image).convert("RGB").quantize(128).save(HERE / f"{name}.png", optimize=True)


def footnote(figure: Figure, text: str) -> None:
    figure.supxlabel(text, x=0.99, ha="right", size=8, color="#555555")


def register(axes: Axes, marked: tuple[int, ...] = ()) -> None:
    """Who came to which session, in the first group of the weekly trial."""
    rows = pd.read_csv(DATA / "weekly" / "simulated_attendance.csv").query("group == 1")
    colours = dict(zip(marked, (BLUE, GREEN), strict=False))
    colour = [colours.get(client, "#bbbbbb" if marked else ORANGE) for client in rows["client"]]
    axes.scatter(rows["session"], rows["client"], c=colour, marker="s", s=22)
    axes.set(xlabel="session", ylabel="client", yticks=[2, 5, 8, 11, 14], ylim=(15, 0))


def rolling_group_result() -> Figure:
    fit = sm.Model.from_toml(DATA / "weekly" / "sessions.toml").fit(seed=1)
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.7))
    register(left)
    left.set_title("Clients join and leave a therapy group")
    margins = fit.margins(times=[0, 4, 8, 12])
    for arm, label, colour in (("usual", "usual care", BLUE), ("group", "group therapy", ORANGE)):
        rows = margins[margins["arm"] == arm]
        right.fill_between(
            rows["time"], rows["lower"], rows["upper"], color=colour, alpha=0.2, lw=0
        )
        right.plot(rows["time"], rows["mean"], "o-", color=colour, label=label, ms=4)
    right.set(xlabel="week", ylabel="mean score", xticks=[0, 4, 8, 12])
    right.set_title("The 95% bands allow for shared sessions")
    right.legend(loc="lower left")
    footnote(figure, "These data are simulated.")
    return figure


def overlapping_attendance() -> Figure:
    figure, axes = plt.subplots(figsize=(7, 2.9))
    register(axes, marked=(8, 11))
    axes.set_title("Clients 8 (blue) and 11 (green) share four sessions")
    footnote(figure, "These data are simulated.")
    return figure


def session_priors() -> Figure:
    steps, noise = np.random.default_rng(0).normal(size=(2, 3, 24))
    walk = 0.4 * steps.cumsum(axis=1)
    walk -= walk.mean(axis=1, keepdims=True)
    priors = {"iid: unrelated": noise, "car: a drift": walk, "bym: both": walk + 0.5 * noise}
    figure, panels = plt.subplots(1, 3, figsize=(8, 2.5), sharey=True)
    for axes, (title, draws) in zip(panels, priors.items(), strict=True):
        for draw, colour in zip(draws, (BLUE, ORANGE, GREEN), strict=True):
            axes.plot(np.arange(1, 25), draw, ".-", color=colour, lw=1, ms=4)
        axes.set(title=title, xlabel="session")
    panels[0].set_ylabel("effect of the session")
    footnote(figure, "Three simulated draws from each prior.")
    return figure


def clusters_of_responders() -> Figure:
    rng, months = np.random.default_rng(0), np.array([0, 3, 6])
    kinds = {"recover": [32, 14, 9], "relapse": [32, 17, 27], "no change": [32, 33, 32]}
    shares = {"usual care": [0.25, 0.25, 0.5], "therapy": [0.55, 0.25, 0.2]}
    figure, panels = plt.subplots(1, 2, figsize=(8, 3), sharey=True)
    for axes, (arm, share) in zip(panels, shares.items(), strict=True):
        for kind, weight, colour in zip(kinds, share, (BLUE, GREEN, ORANGE), strict=True):
            scores = rng.normal(kinds[kind], 2.2, (round(40 * weight), 3))
            axes.plot(months, scores.T, color=colour, alpha=0.25, lw=0.8)
            axes.plot(months, kinds[kind], color=colour, lw=2.5)
            axes.text(6.15, kinds[kind][-1], f"{kind}, {weight:.0%}", color=colour, va="center")
        mean = np.array(share) @ list(kinds.values())
        axes.plot(months, mean, "k--", lw=1.5, label="the arm's mean")
        axes.set(title=arm, xlabel="month", xticks=months, xlim=(-0.2, 8.6))
    panels[0].set_ylabel("depression score")
    panels[0].legend(loc="lower left")
    footnote(figure, "Thin lines are simulated clients. Thick lines are the clusters.")
    return figure


def two_parts() -> Figure:
    rng, day, sigma = np.random.default_rng(0), np.linspace(1, 14), 0.6
    figure, panels = plt.subplots(1, 4, figsize=(8.6, 2.5))
    outcomes = []
    for arm, colour, odds, size in (("control", BLUE, 0, 0), ("treated", ORANGE, -1.2, -0.15)):
        chance = special.expit(1.2 - 0.2 * day + odds)
        log_amount = 5.6 - 0.04 * day + size
        amount = np.exp(log_amount + sigma**2 / 2)
        for axes, curve in zip(panels[1:], (chance, amount, chance * amount), strict=True):
            axes.plot(day, curve, color=colour, label=arm)
        shape = (10, len(day))
        outcomes.append((rng.random(shape) < chance) * rng.lognormal(log_amount, sigma, shape))
    y = np.ravel(outcomes)
    panels[0].bar(-40, (y == 0).sum(), width=50, color="#333333")
    panels[0].hist(y[y > 0], np.arange(0, 1001, 50), color=GREY)
    panels[0].set(title="Many zeros", xlabel="volume", ylabel="patient-days")
    titles = ("Chance of any", "× mean amount, if any", "= mean volume")
    for axes, title in zip(panels[1:], titles, strict=True):
        axes.set(title=title, xlabel="day", ylim=(0, None), xticks=[1, 7, 14])
    panels[3].legend()
    footnote(figure, "These data are simulated.")
    return figure


def three_ways_to_pool() -> Figure:
    """Normal estimates with flat priors on the means, so that each pooling can be done exactly."""
    people, estimate = np.array([140, 220, 70]), np.array([-0.5, -3.0, -4.5])
    error = 2 * np.array([5, 8, 6]) / np.sqrt(people)
    share, precision = people / people.sum(), error**-2

    tau = np.linspace(0, 20, 801)[:, None]
    weight = 1 / (error**2 + tau**2)
    total = weight.sum(axis=1)
    centre = weight @ estimate / total
    misfit = (weight * (estimate - centre[:, None]) ** 2).sum(axis=1)
    belief = stats.halfnorm.pdf(tau[:, 0], scale=3) * np.sqrt(weight.prod(axis=1) / total)
    belief *= np.exp(-misfit / 2)
    grid = np.linspace(-20, 20, 4001)
    below = stats.norm.cdf(grid[:, None], centre, total**-0.5) @ belief / belief.sum()

    ends = np.array([0.025, 0.5, 0.975])
    rows = {
        f"trial {k + 1} (n = {people[k]})": stats.norm.ppf(ends, estimate[k], error[k])
        for k in range(3)
    }
    rows["partition"] = stats.norm.ppf(ends, share @ estimate, np.linalg.norm(share * error))
    rows["carry"] = stats.norm.ppf(
        ends, precision @ estimate / precision.sum(), precision.sum() ** -0.5
    )
    rows["hierarchical"] = np.interp(ends, below, grid)
    figure, axes = plt.subplots(figsize=(7, 2.8))
    for place, (lower, middle, upper) in enumerate(rows.values()):
        colour, marker = (GREY, "s") if place < 3 else (BLUE, "D")
        axes.plot([lower, upper], [place, place], color=colour, lw=2)
        axes.plot(middle, place, marker, color=colour)
    axes.axvline(0, color=GREY, ls="--", lw=0.8)
    axes.set_yticks(range(len(rows)), list(rows))
    axes.set(xlabel="treatment effect, with its 95% interval", ylim=(5.6, -0.6))
    footnote(figure, "These trials are made up.")
    return figure


def tutorial() -> dict[str, Figure]:
    """Fits the last model file that the tutorial shows, and prints the numbers that it quotes."""
    page = (HERE.parent / "tutorial.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(DATA / "tutorial", Path(folder, "examples", "tutorial"))
        model = Path(folder, "model.toml")
        model.write_text(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)[-1], "utf-8")
        fit = sm.Model.from_toml(model).fit(seed=1)
    print(fit)
    plots = {"tutorial_arm_means": sm.plot.growth, "tutorial_session_effects": sm.plot.elements}
    return {name: plot(fit).draw() for name, plot in plots.items()}


if __name__ == "__main__":
    for name, figure in tutorial().items():
        save(figure, name)
    plt.rcParams.update(STYLE)
    for picture in (
        rolling_group_result,
        overlapping_attendance,
        session_priors,
        clusters_of_responders,
        two_parts,
        three_ways_to_pool,
    ):
        save(picture(), picture.__name__)
