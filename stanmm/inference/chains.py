"""The draws of one fit as they build up: completed, thinned, and joined to the earlier ones."""

import hashlib
import platform
import time
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array, Draws, chunks
from stanmm.engines import Run
from stanmm.errors import InputError, SamplingError, listing
from stanmm.inference.fractional import BayesianBootstrap
from stanmm.inference.journal import Journal, Piece
from stanmm.inference.method import Method
from stanmm.inference.nuts import Nuts
from stanmm.inference.nuts_with_gibbs import NutsWithGibbs
from stanmm.inference.progress import Progress
from stanmm.inference.rounds import Round, may_restart
from stanmm.inference.tuning import Tuning
from stanmm.likelihood.latent import Latent
from stanmm.posterior.posterior import Posterior
from stanmm.stan.program import Program
from stanmm.version import __version__

LARGEST_IN_DOUBLE = 2000  # values of one variable in a draw; more are kept in single precision
DRAWN_BACK = {"subject_effect", "cluster", "path"}  # integrated out in Stan, and drawn in NumPy
# A round is sampled in pieces, and a kill loses at most one. Their length must not depend on the
# clock, or a seed would not repeat a fit. So it follows a draw's cost, in rows times atoms.
PIECE_COST = 2_000_000
SHORTEST_PIECE, LONGEST_PIECE = 50, 1000


def method_for(program: Program, tuning: Tuning) -> type[Method]:
    if program.design.model.options.bootstrap:
        return BayesianBootstrap
    return NutsWithGibbs if tuning.gibbs else Nuts


def piece_length(program: Program) -> int | None:
    """A chain's draws in one piece, or None where the chains are not to be stopped.

    The bootstrap corrects all its replicates together. The plain program, and one with edited
    parameters, can need each chain's own step size and metric, which a later piece would pool.
    """
    design = program.design
    if design.model.options.bootstrap or not program.has_tuned_parameters:
        return None
    cost = len(design.trial.y) * (design.clusters.atoms if design.clusters else 1)
    return min(SHORTEST_PIECE * max(PIECE_COST // (cost * SHORTEST_PIECE), 1), LONGEST_PIECE)


class Chains:
    """One program under one tuning. `next_round` is the first, until the caller sets another."""

    def __init__(
        self, program: Program, tuning: Tuning, progress: Progress, journal: Journal | None = None
    ) -> None:
        sampler = tuning.sampler
        assert sampler.draws is not None
        self.program, self.tuning, self.progress, self.journal = program, tuning, progress, journal
        self.design = program.design.with_sampler(tuning.settled)
        self.method = method_for(program, tuning)(program, tuning, progress.shown)
        self.next_round = Round(sampler.draws)
        self.so_far: Posterior | None = None
        self.pieces: list[Piece] = []  # those that are not yet joined to `so_far`
        self.retries, self.largest_term, self.extending = 0, 0.0, False

    @property
    def near_overflow(self) -> bool:
        """Whether the unguarded sum over clusters may have biased the latest draws."""
        safe = self.largest_term < constants.LARGEST_UNGUARDED_TERM
        return not (self.tuning.guarded or safe)

    def go_on_from(self, fit: Posterior) -> None:
        """Take up the chains of a finished fit, which is left as it is."""
        length = fit.info.get("iterations", fit._length)
        info = {name: value for name, value in fit.info.items() if name != "unfinished"}
        info |= {"iterations": length, "stride": info.get("stride", 1)} if fit.statistics else {}
        self.so_far = Posterior(
            fit.design, fit.draws, fit.statistics, fit.code, fit.stan_data, info
        )
        self.design, self.retries, self.extending = fit.design, info.get("retries", 0), True
        self.method.go_on_from(fit._bookmark, length)

    def advance(self) -> float:
        """Run the next round, for `join`. Returns the seconds that earlier runs spent on it."""
        this, chains, earlier = self.next_round, self.tuning.sampler.chains, 0.0
        self.progress.say(this.why or self._opening_words())
        if this.step_factor < 1:  # the earlier draws diverged, so these replace them
            self.so_far, self.retries = None, self.retries + 1
        length = -(-(piece_length(self.program) or this.draws) // this.stride) * this.stride
        for done in range(0, this.draws, length):
            factor = 1.0 if done else this.step_factor
            part = Round(min(length, this.draws - done), "", factor, this.stride)
            if self.journal and (piece := self.journal.replay(self._key(part))):
                self.progress.skip(chains * (self.method.warm_up_due + part.draws))
                self.method.go_on_from(piece.record["bookmark"], self.journal.count)
                earlier += piece.record["seconds"]
            else:
                self.progress.expect(chains * (self.method.warm_up_due + this.draws - done))
                piece = self._sample_unless_overflow(part)
            self.largest_term = piece.record["largest_term"] if piece else np.inf
            if piece is None or self.near_overflow:
                self.pieces = []
                break
            self.pieces.append(piece)
            if may_restart(self.tuning, self.retries) and piece.statistics["diverging"].any():
                break  # the rest of the round would be thrown away with it
        return earlier

    def _opening_words(self) -> str:
        chains, draws = self.tuning.sampler.chains, self.next_round.draws
        if self.design.model.options.bootstrap:
            return f"Drawing {chains * draws:,} bootstrap replicates."
        warm_up = self.method.warm_up_due
        return (
            f"Sampling {draws:,} {'more ' * self.extending}draws in "
            + (f"each of {chains} chains" if chains > 1 else "one chain")
            + (f", after {warm_up:,} of warm-up." if warm_up else ".")
        )

    def _key(self, part: Round) -> str:
        """What a saved piece must have been sampled for, to stand in for this one."""
        sampler = replace(self.tuning.sampler, cores=None).to_table()
        atoms = self.design.clusters and self.design.clusters.atoms
        asked = (self.program.code, sampler, atoms, bool(self.tuning.guarded), part)
        return hashlib.sha256(repr(asked).encode()).hexdigest()

    def _sample_unless_overflow(self, part: Round) -> Piece | None:
        """A Gibbs move can land where the unguarded sum overflows, and Stan cannot start there."""
        try:
            return self._sample(part)
        except SamplingError:
            if self.tuning.guarded or not self.tuning.gibbs:
                raise
            return None

    def _sample(self, part: Round) -> Piece:
        began, progress = time.perf_counter(), self.progress
        end = progress.done + self.tuning.sampler.chains * (self.method.warm_up_due + part.draws)
        if progress.shown:  # a mixture's warm-up is only about as long as was asked
            self.method.advance = lambda more: progress.advance(min(more, end - progress.done))
        run = self.method.sample(part.draws, part.step_factor)
        draws, record = self._complete(run, part.stride)
        record |= {
            "iterations": part.draws,
            "engine": self.method.info["engine"],
            "bookmark": self.method.bookmark(),
            "seconds": time.perf_counter() - began,
        }
        piece = Piece(draws, run.statistics and _thinned(run.statistics, part.stride), record)
        if self.journal:
            progress.say(self.journal.save(self._key(part), piece))
        progress.advance(end - progress.done)
        return piece

    def join(self) -> Posterior | None:
        """The fit with the pieces sampled since the last call, or None if there are none."""
        pieces, self.pieces = self.pieces, []
        if not pieces:
            return None
        earlier, stride, last = self.so_far, self.next_round.stride, pieces[-1].record
        before = earlier.info if earlier else {}
        further, chains = stride // before.get("stride", stride), self.tuning.sampler.chains
        engines = before["engine"].split(" and ") if earlier else []
        engines += [piece.record["engine"] for piece in pieces]
        info = before | self._info() | {"added": last["added"]}
        info["engine"] = " and ".join(dict.fromkeys(engines))
        iterations = sum(piece.record["iterations"] for piece in pieces)
        statistics = [piece.statistics for piece in pieces]
        if statistics[0]:  # the bootstrap's replicates are not a Markov chain, and have none
            total = before.get("iterations", 0) + iterations
            info |= {"retries": self.retries, "iterations": total, "stride": stride}
            statistics[:0] = [_thinned(earlier.statistics, further)] if earlier else []
        if self.extending and earlier and earlier.model.sampler.draws:
            sampler = replace(earlier.model.sampler, draws=earlier._length + iterations)
            self.design = self.design.with_sampler(sampler)
        self.so_far = Posterior(
            self.design,
            _joined(earlier, further, [piece.draws for piece in pieces], chains),
            {name: np.hstack([one[name] for one in statistics]) for name in statistics[0]},
            self.program.code,
            self.method.data,
            info,
        )
        self.so_far._bookmark = last["bookmark"]
        return self.so_far

    def _info(self) -> dict[str, Any]:
        used = {name: metadata.version(name) for name in ("numpy", "pandas", "formulaic", "arviz")}
        return self.method.info | {
            "seed": self.tuning.sampler.seed,
            "edited": self.program.edited,
            "plain": self.program.plain,
            "versions": {"stanmm": __version__, "Python": platform.python_version(), **used},
        }

    def _complete(self, run: Run, stride: int) -> tuple[Draws, dict[str, Any]]:
        """The draws that a fit keeps, and a record of the variables that an edit added and of the
        largest term in the sum over clusters.

        The run's own draws are used up, to save memory.
        """
        program, design, given = self.program, self.design, list(run.draws)
        draws = {name: np.concatenate(run.draws.pop(name)[:, ::stride]) for name in given}
        outputs = design.outputs()
        derived = {f"{bound.stem}_effect" for bound in design.by_cluster if not program.plain}
        if lacking := set(outputs) - set(draws) - DRAWN_BACK - derived:
            raise InputError(f"The edited program must still declare {listing(sorted(lacking))}.")
        if derived:
            cells = sum(draws[f"{bound.stem}_z"][0].size for bound in design.by_cluster)
            pieces = [design.derived(chunk, self.tuning.pilot) for chunk in chunks(draws, cells)]
            for name in derived:
                draws[name] = np.concatenate([piece[name] for piece in pieces], dtype=np.float32)
        if broken := [name for name in outputs if name in draws and np.isnan(draws[name]).any()]:
            raise SamplingError(
                f"A chain gave undefined values of {listing(broken)}. Check the priors."
            )
        latent = Latent(design, np.random.default_rng([self.method.seed, 1]))
        draws |= latent.beside(draws) if program.plain else latent.draw(draws)
        added = [name for name in program.added(given) if name not in outputs]
        kept = [*outputs, *added, "log_likelihood"]
        record = {"added": added, "largest_term": float(latent.largest_term)}
        return {name: _compact(draws.pop(name)) for name in kept}, record


def _compact(draws: Array) -> Array:
    large = draws[0].size > LARGEST_IN_DOUBLE and draws.dtype == float
    return np.ascontiguousarray(draws, np.float32 if large else None)


def _thinned(statistics: Draws, stride: int) -> Draws:
    """One [chain, draw] in `stride`, each with the divergences of those that it stands for."""
    kept = {name: np.ascontiguousarray(v[:, ::stride]) for name, v in statistics.items()}
    firsts = np.arange(0, statistics["diverging"].shape[1], stride)
    return kept | {"diverging": np.logical_or.reduceat(statistics["diverging"] > 0, firsts, axis=1)}


def _joined(earlier: Posterior | None, stride: int, later: list[Draws], chains: int) -> Draws:
    """Each chain's later draws, which are used up, after one in `stride` of its earlier ones."""

    def join(name: str) -> Array:
        parts = [earlier.by_chain(earlier.draws[name])[:, ::stride]] if earlier else []
        for piece in later:
            values = piece.pop(name)
            parts.append(values.reshape(chains, len(values) // chains, *values.shape[1:]))
        joined = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
        return joined.reshape(joined.shape[0] * joined.shape[1], *joined.shape[2:])

    return {name: join(name) for name in list(later[0])}
