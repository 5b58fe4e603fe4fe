"""Simulation-based calibration: python benchmarks/calibration.py [--replicates N] [CASE ...].

Truth and data are drawn from the priors in NumPy, and the posterior from Stan. If the two
describe one model, the truth's rank among the posterior draws is uniform. The exit status is 1
if a right program fails or a deliberately wrong one passes.
"""

import argparse
import functools
import sys
import zlib

import numpy as np
import pandas as pd
from measure import remembered
from scipy import stats
from threadpoolctl import threadpool_limits

import stanmm as sm
from stanmm.inference.fitting import fit_design
from stanmm.likelihood.latent import Latent
from stanmm.model.design import Design
from stanmm.posterior.predict import Predictor, draw_prior, thinned
from stanmm.stan.program import write_program
from stanmm.study.executors import on_processes

LEVEL = 0.05
SUBJECTS, TIMES, ELEMENTS = 20, [0, 0.3, 0.6, 1], 8
SD = "half_normal(0.7)"
SAMPLER = {"chains": 1, "warmup": 200, "draws": 400, "engine": "embedded"}
KEPT = 50
FIRST = 10_000  # the number of the first replicate, which seeds its truth, data and chain


def layout() -> tuple[pd.DataFrame, pd.DataFrame]:
    subject = np.repeat(np.arange(SUBJECTS), len(TIMES))
    visit = np.tile(np.arange(len(TIMES)), SUBJECTS)
    room = (subject + visit) % ELEMENTS
    visits = pd.DataFrame({"id": subject, "t": np.take(TIMES, visit), "arm": subject % 2})
    visits = visits.assign(
        room=room, wing=room // 4, stay=subject % 3 == 0, tries=4, w=1 + room % 3
    )
    attended = [(i, (i + j) % ELEMENTS) for i in range(SUBJECTS) for j in range(i % 3 + (i % 2))]
    attendance = pd.DataFrame(attended, columns=["id", "session"])
    return visits[(subject + visit) % 7 > 0], attendance.assign(group=attendance["session"] // 4)


VISITS, ATTENDANCE = layout()


def member(prior: object, **settings: object) -> sm.Membership:
    stated = {"sd": SD} | ({"island_sd": SD} if prior == "car" else {})
    return sm.Membership(ATTENDANCE, "session", prior, group="group", **stated | settings)


def session(prior: str, **settings: object) -> sm.Session:
    return sm.Session("room", prior, group="wing", sd=SD, **settings)


def normal(formula: str = "1") -> sm.SubjectEffects:
    return sm.SubjectEffects(formula, sd=SD)


def dp(formula: str = "1") -> sm.SubjectEffects:
    return sm.SubjectEffects(formula, "dp", sd="half_normal(1.5)", atoms=8)


CASES = {
    "normal, iid, grouped": (
        "gaussian",
        [normal("1 + t"), member("iid"), session("grouped", group_sd=SD)],
    ),
    "dp, car": ("gaussian", [dp("1 + t"), member("car")]),
    "bym on overlap, vector proper_car, wishart": (
        "gaussian",
        [
            session("bym", graph="overlap", iid_sd=SD, island_sd=SD),
            member("proper_car", formula="1 + t", sd=None, precision="wishart(6, 0.5)"),
        ],
    ),
    "dp on elements": ("gaussian", [member("dp", atoms=5)]),
    "ddp: proper_car": (
        "gaussian",
        [dp("1 + t"), member("proper_car", formula="1 + t", by_cluster=True)],
    ),
    "ddp: mvn, ind": ("gaussian", [dp(), member({0: "mvn", 1: "ind"}, by_cluster=True, sd=None)]),
    "spline, shared path, patterns": (
        "gaussian",
        [
            sm.Spline(knots=1, sd="half_normal(5)"),
            sm.Brownian(shared=True, sd=SD),
            sm.PatternMixture(pattern="stay"),
        ],
    ),
    "own paths": ("gaussian", [normal(), sm.Brownian(sd=SD)]),
    "two_part: normal, paths, spline": (
        "two_part",
        [normal(), sm.Brownian(sd=SD), sm.Spline(knots=1, basis="truncated", by_arm=False, sd=SD)],
    ),
    "two_part: dp, paths, iid": ("two_part", [dp(), sm.Brownian(sd=SD), member("iid")]),
    "bernoulli: normal": ("bernoulli", [normal("1 + t")]),
    "binomial: dp": ("binomial", [dp()]),
    "poisson: normal, iid": ("poisson", [normal(), member("iid")]),
    "negative_binomial: dp": ("negative_binomial", [dp()]),
    "ordinal: normal": ("ordinal", [normal()]),
    "lognormal: dp": ("lognormal", [dp()]),
    "unstructured": ("gaussian", [sm.Residual("unstructured")]),
    "ar1 by arm, normal": ("gaussian", [sm.Residual("ar1", ["arm"]), normal()]),
    "toeplitz by arm, weights": (
        "gaussian",
        [sm.Residual("toeplitz", correlation_by=["arm"], weights="w")],
    ),
    "exponential by arm, normal": (
        "gaussian",
        [sm.Residual("exponential", correlation_by=["arm"]), normal()],
    ),
}
WRONG = {
    "wrong: normal without its determinant": (
        "own paths",
        "- log_det_rows(precision_root, Q)",
        "- 0.9 * log_det_rows(precision_root, Q)",
    ),
    "wrong: dp without its Jacobian": ("dp, car", "target += -log_det_rows(atom_root, Q);", ""),
    "wrong: tilts without their prior's Jacobian": (
        "binomial: dp",
        "(arms - 1) * sum(log(tilt_shrink))",
        "-(arms - 1) * sum(log(tilt_shrink))",
    ),
}


# A hundred replicates find a gross error. The residual covariances are quick and get more, and so
# do the two cases that mix most slowly, where a small error is likeliest.
REPLICATES = dict.fromkeys(CASES, 100) | {"unstructured": 200, "ar1 by arm, normal": 200}
REPLICATES |= {"dp on elements": 600, "ddp: proper_car": 300} | dict.fromkeys(WRONG, 40)


def model_of(case: str) -> sm.Model:
    """Every prior is stated, since the defaults would depend on the simulated outcome."""
    family, terms = CASES[case]
    counts = {"exposure": "tries"}
    settings = {"binomial": {"trials": "tries"}, "poisson": counts, "negative_binomial": counts}
    settings = settings.get(family, {})
    if family in ("gaussian", "two_part", "lognormal"):
        settings["residual_sd"] = "lognormal(-0.5, 0.3)"
    model = sm.Model(
        "y ~ arm * t", *terms, subject="id", time="t", arm="arm", family=family, **settings
    )
    levels = 3 if family in ("two_part", "ordinal") else 2
    placeholder = VISITS.assign(y=VISITS["room"] % levels + (family == "lognormal"))
    names = [name for fixed in Design(model.loaded(placeholder)).fixed for name in fixed.names]
    return model.replace(coefficients=dict.fromkeys(names, "normal(0.3, 0.8)"), file=placeholder)


@functools.cache
def prepared(case: str) -> tuple[Design, str]:
    """The case on a placeholder outcome, and its program."""
    blank = Design(model_of(case).loaded())
    return blank, write_program(blank)


def quantities(design: Design, draws: dict, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Quantities that do not depend on cluster labels."""
    found = design.summaries(draws)
    if design.clusters and design.clusters.tilt:
        shares = np.exp(draws["arm_log_weight"])
        found["gap in weights"] = np.abs(shares[:, 0] - shares[:, 1]).sum(axis=1)
    if design.effects:
        found["effect of subject 1"] = draws["subject_effect"][:, 1, -1]
    for block in design.terms:
        if hasattr(block, "on_rows"):
            found[f"effect of {block.label} 1"] = block.effects(draws)[:, 1, 0]
    if design.likelihood.explicit is None:
        found["log likelihood"] = Latent(design, rng).draw(draws)["log_likelihood"].sum(axis=1)
    return found


def replicate(name: str, number: int) -> dict[str, float]:
    """Each quantity's rank, with ties broken at random, as a share of one."""
    case, *edit = WRONG.get(name, (name,))
    rng = np.random.default_rng([zlib.crc32(name.encode()), number])
    blank, code = prepared(case)
    if edit and edit[0] not in code:
        raise ValueError(f"the program no longer has {edit[0]!r}")
    while True:
        truth, predictor = draw_prior(blank, 1, rng), Predictor(blank, blank.trial.frame, rng)
        visits = VISITS.assign(y=predictor(truth)[0])
        try:
            design = Design(blank.model.replace(seed=number, **SAMPLER).loaded(visits))
        except sm.InputError:
            continue  # such as no zeros; rejecting on the data alone leaves the ranks uniform
        if design.family.scales == blank.family.scales:  # every ordinal category was drawn
            break
    truth |= {"subject_effect": predictor.effect, "cluster": predictor.labels}
    truth = {key: value for key, value in truth.items() if value is not None}
    with threadpool_limits(1):
        fit = fit_design(design, code.replace(*edit) if edit else None)
    drawn, ranks = quantities(fit.design, thinned(fit.draws, KEPT), rng), {}
    for key, value in quantities(fit.design, truth, rng).items():
        below, tied = np.sum(drawn[key] < value), np.sum(drawn[key] == value)
        ranks[key] = (below + rng.random() * (tied + 1)) / (KEPT + 1)
    return ranks


def uniformity(ranks: pd.Series) -> float:
    """Neyman's smooth test with two terms, which look for bias and for the wrong spread."""
    x = 2 * ranks.to_numpy() - 1
    terms = np.array([3**0.5 * x, 5**0.5 * (3 * x**2 - 1) / 2])
    return float(stats.chi2.sf(len(x) * (terms.mean(axis=1) ** 2).sum(), 2))


def stored(name: str, number: int) -> dict[str, float]:
    key = f"calibration-{zlib.crc32(name.encode())}-{number}"
    return remembered(key, functools.partial(replicate, name, number))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES, *WRONG])
    parser.add_argument("--replicates", type=int, help="default: those of REPLICATES")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    counts = {name: arguments.replicates or REPLICATES[name] for name in arguments.cases}
    tasks = [(name, FIRST + number) for name, count in counts.items() for number in range(count)]
    ranks: dict[str, list] = {name: [] for name in arguments.cases}
    for index, result, error in on_processes(
        [functools.partial(stored, *t) for t in tasks], arguments.workers
    ):
        if error:
            raise RuntimeError(f"{tasks[index]}: {error}")
        ranks[tasks[index][0]].append(result)
    p_values = {name: pd.DataFrame(rows).apply(uniformity) for name, rows in ranks.items()}
    cut = LEVEL / max(sum(len(p) for name, p in p_values.items() if name in CASES), 100)
    print(f"A case fails where a p-value is below {cut:.2g}.\n")
    print("| case | replicates | quantities | smallest p | for | result |\n" + "| --- " * 6 + "|")
    for name, p in p_values.items():
        print(
            f"| {name} | {counts[name]} | {len(p)} | {p.min():.2g} | `{p.idxmin()}` | "
            f"{'fails' if p.min() < cut else 'passes'} |"
        )
    return int(any((p.min() < cut) != (name in WRONG) for name, p in p_values.items()))


if __name__ == "__main__":
    import calibration  # by name, so that workers import it once and keep its cache

    sys.exit(calibration.main())
