"""Margins by brute force: many new people, each with new effects and elements, and outcomes.

It works from the raw tables with dense matrices, and takes only draws and labels from the package.
"""

import re

import numpy as np
import oracle
from oracle import ACTIVE, DOSES, GROUP, ROWS
from scipy import special
from scipy.sparse.csgraph import connected_components
from small import VISITS

FIRST = VISITS.groupby("id").first()


def same(codes):
    return 1.0 * np.equal.outer(codes, codes)


def normal(rng, n, rows, columns):
    """[n, row, column] with the Kronecker product of two covariances."""
    roots = [v * np.sqrt(np.maximum(w, 0)) for w, v in map(np.linalg.eigh, (rows, columns))]
    return roots[0] @ rng.normal(size=(n, len(rows), len(columns))) @ roots[1].T


def pick(rng, n, weights):
    return rng.choice(len(weights), n, p=weights / weights.sum())


def new_elements(block, draw, n, rng):
    """[n, element, column]: a fresh set of effects for each person."""
    field, own, count = block.distribution, oracle.own_variables(block, draw), len(GROUP)
    name, sigma = field.prior.name, oracle.covariance(field.scale, draw)
    if name == "dp":
        cuts = special.logit(np.cumsum(own["share"])[:-1] / own["share"].sum())
        past = special.expit((rng.logistic(size=(n, count, 1)) - cuts) / 0.1)
        levels = own["level"].reshape(len(cuts) + 1, -1)
        return levels[0] + past @ np.diff(levels, axis=0)
    layers = [(np.eye(count), sigma)]
    if name == "grouped":
        layers.append((same(GROUP), oracle.covariance(field.group_scale, draw)))
    if name in ("car", "bym", "proper_car"):
        W = oracle.neighbours(field.prior, DOSES.to_numpy())
    if name == "proper_car":
        rho = oracle.by_group(own["rho"], field.spectrum.groups, GROUP)
        layers = [(np.linalg.inv(oracle.proper_precision(W, rho)), sigma)]
    if name in ("car", "bym"):
        degree = W.sum(axis=1)
        layers = [(np.linalg.pinv(np.diag(degree) - W, 1e-9) + np.diag(1.0 * (degree == 0)), sigma)]
        if "island_sd" in own:
            island = connected_components(W)[1]
            layers.append((same(island), oracle.covariance(field.island_scale, draw)))
    if name == "bym":
        layers.append((np.eye(count), oracle.covariance(field.iid_scale, draw)))
    return sum(normal(rng, n, *layer) for layer in layers)


class People:
    def __init__(self, design, draw, arm, time, elements, n, rng):
        self.design, self.draw, self.arm, self.time, self.n, self.rng = (
            design,
            draw,
            arm,
            time,
            n,
            rng,
        )
        self.elements, who = elements, rng.integers(len(FIRST), size=n)
        self.age, self.began = FIRST["age"].to_numpy()[who], FIRST["time"].to_numpy()[who]
        self.like = rng.choice(np.flatnonzero(arm == ACTIVE), n)
        self.doses = DOSES.to_numpy()[self.like]
        rooms = ROWS.query("time == @time and (arm == 'active') == @arm")["room"]
        self.rooms = np.eye(8)[rng.choice(rooms, n) - 1]
        if elements == "zero":
            self.doses, self.rooms = 0 * self.doses, 0 * self.rooms
        self.short = 0
        if "pattern_share" in draw:
            short = draw["pattern_share"][arm, design.patterns.labels.index("short")]
            self.short = rng.random(n) < short

    def weights(self, name):
        """[person, element] under the term of this name."""
        if not name.startswith("timed"):
            return self.rooms if name == "room" else self.doses
        each = np.array([oracle.so_far(name, subject, self.time) for subject in oracle.SUBJECTS])
        return each[self.like] * (self.elements != "zero")

    def column(self, name):
        name = re.sub(r"^(positive|amount)\.", "", name)
        if found := oracle.TIMED_MEAN.fullmatch(name):
            return self.weights(found[1]).sum(axis=1) * self.column(found[2] or "Intercept")
        if found := re.fullmatch(r"mean\[session(?:\.([a-c+]+))?(?::(\w+))?\]", name):
            inside = np.isin(GROUP, (found[1] or "a+b+c").split("+"))
            usual = DOSES.loc[self.arm == ACTIVE, inside].sum(axis=1).mean()
            return (self.doses[:, inside].sum(axis=1) - usual) * self.column(
                found[2] or "Intercept"
            )
        known = {"Intercept": 1, "arm[T.active]": self.arm, "time": self.time, "age": self.age}
        known["pattern[short]"] = self.short
        return np.prod([known[factor] * np.ones(self.n) for factor in name.split(":")], axis=0)

    def times(self, labels, effects, part):
        """Effects, [person, column], times those of the labelled columns that are the part's."""
        own = [(j, name) for j, name in enumerate(labels) if name.startswith(part.prefix)]
        return sum(self.column(name) * effects[..., j] for j, name in own)

    def _subject_effects(self):
        design, draw, n, rng = self.design, self.draw, self.n, self.rng
        sigma = oracle.covariance(design.effects.scale, draw)
        if not design.clusters:
            return normal(rng, n, np.eye(1), sigma)[:, 0]
        weights = np.exp(
            draw["arm_log_weight"][self.arm] if "tilt_sd" in draw else draw["log_weight"]
        )
        label = pick(rng, n, weights)
        effects = draw["cluster_effect"][label] - weights @ draw["cluster_effect"]
        for block in design.by_cluster:
            members, rows = oracle.cluster_covariance(block, draw)
            each = draw[f"{block.stem}_effect"][label]
            if self.elements == "new":
                each = normal(rng, n, rows, sigma) * block.uses
            effects = effects + (self.doses[:, members, None] * each).sum(axis=1)
        return effects

    def predictors(self):
        design, draw, n, rng = self.design, self.draw, self.n, self.rng
        terms = [(fixed.names, draw[fixed.stem]) for fixed in design.fixed]
        if design.effects:
            terms.append((design.effects.columns.labels, self._subject_effects()))
        for block in (b for b in design.elements if b not in design.by_cluster):
            each = draw[f"{block.stem}_effect"].reshape(8, -1)
            if self.elements == "new":
                each = new_elements(block, draw, n, rng)
            weights = self.weights(block.label)
            terms.append((block.columns.labels, (weights[:, :, None] * each).sum(axis=1)))
        if design.paths:
            steps = normal(rng, n, np.eye(1), oracle.covariance(design.paths.scale, draw))[:, 0]
            labels = [part.prefix + "Intercept" for part in design.paths.parts]
            terms.append((labels, steps * np.sqrt(np.maximum(self.time - self.began, 0))[:, None]))
        row = ROWS.query("time == @self.time and (arm == 'active') == @self.arm").index[0]
        for block in design.terms_of(oracle.Smooth):
            height = block.values[row] @ draw[f"{block.stem}_coef"].reshape(block.size, -1)
            terms.append(([part.prefix + "Intercept" for part in block.parts], height))
        return {p.name: sum(self.times(*term, p) for term in terms) for p in design.parts}

    def outcomes(self):
        """Values whose means are the margins, by scale."""
        eta, rng, family = self.predictors(), self.rng, self.design.model.options.family
        if family == "gaussian":
            return {"mean": rng.normal(eta[""], self.draw["sigma"])}
        if family == "student_t":
            return {"mean": eta[""]}
        if family in oracle.MANY_ZEROS:
            return self._many_zeros(eta)
        if family == "lognormal":
            return {"mean": rng.lognormal(eta[""], self.draw["sigma"]), "log": eta[""]}
        if family == "poisson":
            return {"mean": rng.poisson(np.exp(eta[""])), "log_rate": eta[""]}
        if family == "negative_binomial":
            shape = self.draw["shape"]
            return {"mean": rng.negative_binomial(shape, shape / (shape + np.exp(eta[""])))}
        if family == "ordinal":
            below = oracle.category_probabilities(self.draw, eta[""]).cumsum(axis=1)
            grade = (rng.random((self.n, 1)) > below).sum(axis=1) - 1
            return {"mean": grade} | {f"probability[{k}]": grade == k for k in (-1, 0, 1, 2)}
        if family != "two_part":
            return {"probability": special.expit(eta[""]), "log_odds": eta[""]}
        amount = np.exp(rng.normal(eta["amount"], self.draw["sigma"]))
        if self.design.model.options.amount == "log1p":
            amount = np.maximum(amount - 1, 0)
        chance = special.expit(eta["positive"])
        return {"probability": chance, "mean": chance * amount, "log_amount": eta["amount"]}

    def _many_zeros(self, eta):
        """Each person's expected values, at an exposure of someone seen at this time."""
        days = self.rng.choice(ROWS.query("time == @self.time")["days"], self.n)
        days = days if self.design.model.options.exposure else 1
        count = oracle.count_of(self.design, self.draw, days * np.exp(eta["amount"]))
        chance, rate = special.expit(eta["positive"]), np.exp(eta["amount"])
        if self.design.family.name.startswith("hurdle"):
            return {"probability": chance, "mean": chance * rate / count.sf(0)}
        return {"probability": chance * count.sf(0), "mean": chance * rate}
