"""Table 1 of Paddock et al. (2011): python benchmarks/table1.py [REPLICATES].

It uses BRIGHT's real attendance, as the paper did, with simulated scores.
"""

import functools
import sys

from measure import OUT

import stanmm as sm

# The paper's mean and posterior SD of the intercept, the same of the slope, and D-bar.
PAPER = {
    "a": [
        (15.00, 0.0828, -0.498, 0.0518, 5205),
        (14.99, 0.1026, -0.495, 0.0519, 4169),
        (14.98, 0.1131, -0.492, 0.0531, 4177),
        (15.00, 0.0910, -0.496, 0.0627, 5205),
        (14.98, 0.1125, -0.495, 0.0614, 4177),
    ],
    "b": [
        (15.01, 0.0863, -0.508, 0.0522, 5126),
        (15.01, 0.1017, -0.509, 0.0523, 4162),
        (15.00, 0.1125, -0.505, 0.0537, 4171),
        (15.01, 0.0940, -0.501, 0.0627, 5126),
        (15.00, 0.1118, -0.508, 0.0620, 4170),
    ],
    "c": [
        (15.00, 0.0928, -0.494, 0.0516, 5021),
        (15.01, 0.1011, -0.495, 0.0515, 4169),
        (15.01, 0.1132, -0.494, 0.0534, 4179),
        (15.01, 0.0999, -0.489, 0.0617, 5020),
        (15.02, 0.1114, -0.496, 0.0615, 4178),
    ],
    "d": [
        (14.82, 1.378, -0.208, 0.0687, 5236),
        (14.87, 1.382, -0.244, 0.0730, 4201),
        (14.59, 1.387, -0.268, 0.0797, 4211),
        (15.11, 1.412, -0.488, 0.0931, 5197),
        (15.09, 1.405, -0.494, 0.0917, 4178),
    ],
    "e": [
        (14.78, 1.379, -0.209, 0.0701, 5146),
        (14.83, 1.381, -0.240, 0.0734, 4196),
        (14.55, 1.390, -0.273, 0.0827, 4205),
        (15.06, 1.411, -0.484, 0.0933, 5116),
        (15.05, 1.404, -0.492, 0.0921, 4173),
    ],
    "f": [
        (14.84, 1.383, -0.226, 0.0715, 5054),
        (14.87, 1.384, -0.251, 0.0741, 4204),
        (14.63, 1.397, -0.307, 0.0876, 4211),
        (15.11, 1.413, -0.499, 0.0939, 5031),
        (15.09, 1.406, -0.507, 0.0932, 4174),
    ],
}
DESIGNS = dict(
    zip(
        PAPER,
        [(rho, patterns) for patterns in (False, True) for rho in (0, 0.25, 0.5)],
        strict=True,
    )
)


def models() -> dict[str, sm.Model]:
    car, mixture = sm.Session("session", "bym", group="group"), sm.PatternMixture(pattern="stay")
    terms = {
        "LGM": [],
        "HLM": [sm.Session("session")],
        "CAR": [car],
        "PMM": [mixture],
        "CAR+PMM": [car, mixture],
    }
    return {
        name: sm.Model(
            "score ~ week",
            sm.SubjectEffects("1 + week"),
            *own,
            subject="subject",
            time="week",
            priors="paddock",
        )
        for name, own in terms.items()
    }


def main(replicates: int) -> None:
    attendance = sm.datasets.bright().sessions
    scenarios = {
        name: functools.partial(
            sm.simulate.session_scores, rho=rho, patterns=patterns, attendance=attendance
        )
        for name, (rho, patterns) in DESIGNS.items()
    }
    results = sm.simulation_study(
        scenarios,
        models(),
        replicates,
        out=OUT / "table1",
        chains=1,
        warmup=150,
        draws=400,
        target_accept=0.8,
        engine="embedded",
    )
    table = results.table().set_index(["scenario", "model", "name"])
    print(
        "| scenario | model | intercept | its SD | slope | its SD | D-bar |\n" + "| --- " * 7 + "|"
    )
    for scenario, rows in PAPER.items():
        for model, paper in zip(models(), rows, strict=True):
            level, slope = (
                table.loc[scenario, model, "Intercept"],
                table.loc[scenario, model, "week"],
            )
            cells = [
                f"{level.estimate:.2f} ± {level.estimate_mcse:.2f} / {paper[0]:.2f}",
                f"{level.posterior_sd:.3f} / {paper[1]:.3f}",
                f"{slope.estimate:.3f} ± {slope.estimate_mcse:.3f} / {paper[2]:.3f}",
                f"{slope.posterior_sd:.3f} / {paper[3]:.3f}",
                f"{slope.dbar:.0f} ± {slope.dbar_mcse:.0f} / {paper[4]}",
            ]
            print(f"| {scenario} | {model} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
