"""The standard deviation of some effects, or their whole covariance."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array, Draws
from stanmm.common.settings import Settings
from stanmm.errors import InputError
from stanmm.priors.component import Component, Dims
from stanmm.priors.distribution import ARGUMENTS, FOR_PRECISION, FOR_SD, Distribution, parse
from stanmm.priors.origin import Origin
from stanmm.priors.pilot_estimates import Pilot
from stanmm.priors.presets import Preset
from stanmm.priors.stated import LogPriors, StatedPrior


@dataclass(repr=False, kw_only=True)
class ScalePrior(Settings):
    """Set `sd` or `precision`, not both. `correlation` applies to vector effects."""

    sd: str | None = None
    precision: str | None = None
    correlation: str | None = None
    correlated: bool | None = None

    def check(self) -> None:
        if self.sd and self.precision:
            raise InputError("sd and precision set the same prior. Keep one of them.")
        if self.correlation:
            parse("correlation", self.correlation, ["lkj"])
            if self.correlated is False:
                raise InputError("correlation has no use with correlated = false. Remove one.")
        given = self.given()
        if given and given.name == "wishart" and (self.correlation or self.correlated is False):
            raise InputError(
                "A Wishart prior already covers the correlations. Remove correlation and "
                "correlated, or give sd or a gamma precision."
            )

    def given(self) -> Distribution | None:
        if self.precision:
            return parse("precision", self.precision, FOR_PRECISION)
        return parse("sd", self.sd, FOR_SD) if self.sd else None


class Scale(Component):
    """One SD, or a vector of them with perhaps a correlation matrix.

    `typical` holds the default half-normal scale of each SD. `size` is the Stan expression
    for the length of the vector, and None for a lone SD. `variable` names a positive parameter
    that is not the SD of a term, in Stan and in the summary. `setting` is the key of the model file
    that states its prior, if any does.

    Stan samples the log of an SD. Where the data allow an SD of zero, that has a long flat tail
    in which a chain lingers. With `softplus`, the SD is sampled as x in knee * log(1 + exp(x)),
    which is linear above a small knee and so keeps the tail short.
    """

    template = "priors/scale.stan"

    def __init__(
        self,
        stem: str,
        label: str,
        prior: ScalePrior,
        preset: Preset,
        role: str,
        typical: Any,
        columns: Origin | list[str] | None = None,
        size: str | None = None,
        independent: bool = False,
        variable: str | None = None,
        setting: str | None = "sd",
        softplus: bool = False,
    ) -> None:
        self.setting, self.softplus = setting, softplus
        self.stem, self.label, self.size = stem, label, size
        self.sd, self.corr = variable or f"{stem}_sd", f"{stem}_corr"
        self.origin = columns if isinstance(columns, Origin) else None
        self.columns = columns.names if isinstance(columns, Origin) else columns or [""]
        self.typical = np.broadcast_to(np.asarray(typical, dtype=float), len(self.columns))
        self.rough_sd = (
            self.typical / 4
        )  # where the pilot fit starts, and stays if it has no estimate
        count = len(self.columns)
        if independent and (prior.correlated or prior.correlation):
            raise InputError(f"The effects of {label} are independent. Remove their correlation.")
        given = prior.given()
        asked = prior.correlation is not None or (given is not None and given.name == "wishart")
        wanted = prior.correlated
        if wanted is None:
            wanted = asked or role not in preset.independent
        self.correlated = count > 1 and wanted and not independent
        if given is None and self.correlated and not asked and role in preset.wisharts:
            extra, scale = preset.wisharts[role]
            given = Distribution("wishart", (count + extra, scale))
        if given is None and role in preset.precisions:
            given = parse("precision", preset.precisions[role], FOR_PRECISION)
        if given is not None and given.name == "wishart":
            given = self._wishart(given, count)
        self.kind = given.name if given else "half_normal"
        self.values: tuple[Any, ...] = given.values if given else (self.typical,)
        self.lkj = parse("correlation", prior.correlation or "lkj(2)", ["lkj"]).values[0]

    def _wishart(self, given: Distribution, count: int) -> Distribution:
        df, scale = given.values
        if count == 1:
            return Distribution("gamma", (df / 2, 1 / (2 * scale)))
        if not self.correlated:
            raise InputError(f"The effects of {self.label} are independent. Use a gamma precision.")
        if df <= count - 1:
            raise InputError(
                f"precision = '{given}' for {self.label} is improper with {count} effects. "
                f"Use more than {count - 1} degrees of freedom."
            )
        return given

    def carry(self) -> None:
        """Leave the prior of the SDs to an earlier stage's posterior."""
        self.kind, self.values = "carried", ()

    @property
    def meaning(self) -> str:
        """For a comment in Stan, so it has no word of the user's."""
        if not self.sd.endswith("_sd"):
            return self.label + " SD" * (self.sd == "sigma")
        return f"SD{'s' * bool(self.size)} of the {self.stem.replace('_', ' ')} effects"

    @property
    def arguments(self) -> tuple[str, ...]:
        return ARGUMENTS.get(self.kind.removesuffix("_itself"), ())

    def sized(self, values: Any) -> Any:
        values = np.broadcast_to(values, len(self.columns))
        return values if self.size else values[0]

    def data(self) -> dict[str, Any]:
        return {f"{self.corr}_shape": self.lkj} | {
            f"{self.sd}_{name}": self.sized(value) if self.kind == "half_normal" else value
            for name, value in zip(self.arguments, self.values, strict=True)
        }

    def plausible(self, estimate: Array) -> Array:
        """An estimate of the SDs, moved to where the prior has its mass."""
        if self.kind == "carried":
            return estimate
        drawn = self.draw_prior({}, 400, np.random.default_rng(0))[self.sd].reshape(400, -1)
        low, high = np.quantile(drawn, [0.01, 0.9], axis=0)
        return np.clip(estimate, low, np.inf if self.kind in FOR_PRECISION else high)

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        jitter = np.exp(rng.normal(0, 0.1, len(self.columns)))
        sd = self.sized(self.plausible(pilot.sds[self.sd]) * jitter)
        precision = np.diag(sd**-2) if self.kind == "wishart" else sd**-2
        values = {self.sd: sd, self.corr: np.eye(len(jitter)), f"{self.stem}_precision": precision}
        if self.softplus:
            knees = sd / self._knee(pilot)
            values[f"{self.sd}_raw"] = knees + np.log(-np.expm1(-knees))
        return values

    def _knee(self, pilot: Pilot) -> Any:
        return self.sized(constants.KNEE * self.plausible(pilot.sds[self.sd]))

    def tuned_data(self, pilot: Pilot) -> dict[str, Any]:
        return {f"{self.sd}_knee": self._knee(pilot)} if self.softplus else {}

    def variances(self, pilot: Pilot) -> dict[str, Any]:
        variance = constants.LOG_SD_VARIANCE / constants.KNEE**2
        return {f"{self.sd}_raw": variance} if self.softplus else {}

    def outputs(self) -> Dims:
        dim = f"{self.stem}_column"
        pairs = {self.corr: (dim, f"{dim}_2")} if self.correlated else {}
        return {self.sd: (dim,) if self.size else (), **pairs}

    def coords(self) -> dict[str, list[str]]:
        return {f"{self.stem}_column": self.columns, f"{self.stem}_column_2": self.columns}

    def sds(self, draws: Draws) -> Array:
        """[draw, column]"""
        return draws[self.sd].reshape(len(draws[self.sd]), -1)

    def cholesky(self, draws: Draws) -> Array:
        """[draw, column, column]: the lower Cholesky factor of the covariance."""
        factor = draws[self.corr] if self.correlated else np.eye(len(self.columns))
        return self.sds(draws)[:, :, None] * factor

    def scaled(self, draws: Draws, unit: Array) -> Array:
        """Give rows of unit effects, [draw, row, column], this covariance."""
        return unit @ self.cholesky(draws).swapaxes(1, 2)

    def names(self) -> list[str]:
        if not self.sd.endswith("_sd"):
            return [f"{self.sd}[{c}]" if self.size else self.sd for c in self.columns]
        return [f"sd[{self.label}:{c}]" if self.size else f"sd[{self.label}]" for c in self.columns]

    def summaries(self, draws: Draws) -> dict[str, Array]:
        rows = dict(zip(self.names(), self.sds(draws).T, strict=True))
        if self.correlated:
            for (i, one), (j, other) in combinations(enumerate(self.columns), 2):
                factor = draws[self.corr]
                rows[f"cor[{self.label}:{one},{other}]"] = (factor[:, i] * factor[:, j]).sum(1)
        if self.origin and self.origin.moved.any():
            rows = (
                self.rows_of(self.origin.change @ self.cholesky(draws), self.origin.labels) | rows
            )
        return rows

    def rows_of(self, root: Array, labels: list[str]) -> dict[str, Array]:
        """The SDs and correlations of a covariance, from a [draw, column, anything] square root."""
        sd = np.linalg.norm(root, axis=2)
        rows = {f"sd[{self.label}:{label}]": sd[:, i] for i, label in enumerate(labels)}
        for (i, one), (j, other) in combinations(enumerate(labels), 2):
            covariance = (root[:, i] * root[:, j]).sum(axis=1)
            rows[f"cor[{self.label}:{one},{other}]"] = covariance / (sd[:, i] * sd[:, j])
        return rows

    def priors(self) -> dict[str, str]:
        rows = {}
        for i, name in enumerate(self.names()):
            values = tuple(np.broadcast_to(v, len(self.columns))[i] for v in self.values)
            suffix = {"gamma": " on the precision", "wishart": " on the precision matrix"}
            rows[name] = f"{Distribution(self.kind, values)}{suffix.get(self.kind, '')}"
        if self.correlated and self.kind != "wishart":
            rows[f"cor[{self.label}]"] = f"lkj({self.lkj:g})"
        return rows

    def log_density(self, sd: Array) -> Array:
        """Of the log of each SD, up to a constant, under any prior but the Wishart."""
        first, last = self.values[0], self.values[-1]
        if self.kind == "gamma":
            return -2 * first * np.log(sd) - last / sd**2
        if self.kind == "lognormal":
            return -(((np.log(sd) - first) / last) ** 2) / 2
        if self.kind == "half_student_t":
            return np.log(sd) - (first + 1) / 2 * np.log1p((sd / last) ** 2 / first)
        return np.log(sd) - (first * sd if self.kind == "exponential" else (sd / first) ** 2 / 2)

    def _weaker(self) -> str:
        """A line of the model file that states a wider prior."""
        scale = max(self.typical.max(), np.max(self.values) if self.kind == "half_normal" else 0)
        return f'{self.setting} = "half_normal({2 * scale:.2g})"' if self.setting else ""

    def log_priors(self, draws: Draws) -> LogPriors:
        if self.kind == "carried":
            return self._log_lkj(draws)
        sd, name = self.sds(draws), f"sd[{self.label}]" if self.sd.endswith("_sd") else self.sd
        texts = list(dict.fromkeys(self.priors()[one] for one in self.names()))
        stated = StatedPrior(name, "; ".join(texts), self._weaker())
        if self.kind != "wishart":  # `log_density` has the Jacobian of the log
            jacobian = np.log(sd) * (-2 if self.kind == "gamma" else 1)
            return {stated: (self.log_density(sd) - jacobian).sum(axis=1)} | self._log_lkj(draws)
        (df, scale), root = self.values, np.linalg.inv(self.cholesky(draws))
        log_det = 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        return {stated: ((df - sd.shape[1] - 1) * log_det - (root**2).sum(axis=(1, 2)) / scale) / 2}

    def _log_lkj(self, draws: Draws) -> LogPriors:
        """On the correlation matrix, and not on its Cholesky factor."""
        if not self.correlated or self.lkj == 1:
            return {}
        line = 'correlation = "lkj(1)"' * (self.setting == "sd")
        log_det = 2 * np.log(np.diagonal(draws[self.corr], axis1=1, axis2=2)).sum(axis=1)
        stated = StatedPrior(f"cor[{self.label}]", f"lkj({self.lkj:g})", line)
        return {stated: (self.lkj - 1) * log_det}

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        count, values = len(self.columns), self.values
        shape = (n, count)
        if self.kind == "wishart":
            lower = bartlett(np.full(count, values[0]) - np.arange(count), n, rng)
            factor = np.linalg.cholesky(np.linalg.inv(values[1] * lower @ lower.swapaxes(1, 2)))
            sd = np.linalg.norm(factor, axis=2)
            return {self.sd: sd, self.corr: factor / sd[:, :, None]}
        if self.kind == "gamma":
            sd = np.maximum(rng.gamma(values[0], 1 / values[1], shape), 1e-200) ** -0.5
        elif self.kind == "half_normal":
            sd = np.abs(rng.normal(0, values[0], shape))
        elif self.kind == "half_student_t":
            sd = values[1] * np.abs(rng.standard_t(values[0], shape))
        elif self.kind == "exponential":
            sd = rng.exponential(1 / values[0], shape)
        elif self.kind == "lognormal":
            sd = rng.lognormal(values[0], values[1], shape)
        else:
            raise InputError("A carried prior is an earlier posterior. Predict from that fit.")
        # A Wishart matrix with 2 * shape + count - 1 degrees of freedom has LKJ correlations.
        lower = bartlett(2 * self.lkj + count - 1 - np.arange(count), n, rng)
        factor = lower / np.linalg.norm(lower, axis=2, keepdims=True)
        return {self.sd: sd if self.size else sd[:, 0], self.corr: factor}


def bartlett(df: Array, n: int, rng: np.random.Generator) -> Array:
    """Lower Cholesky factors of standard Wishart draws, given each diagonal's chi-square df."""
    size = df.shape[-1]
    lower = np.tril(rng.normal(size=(n, size, size)), -1)
    return lower + np.sqrt(rng.chisquare(df, (n, size)))[:, :, None] * np.eye(size)
