"""`stanmm fit`: from a model file to a folder of results, without ever losing the draws."""

import contextlib
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stanmm.api.fit import KEPT_IN_INTERRUPT, Fit, StagedFit
from stanmm.api.loading import load
from stanmm.api.model import Model
from stanmm.cli.checkpoint import Checkpoint
from stanmm.cli.inputs import Inputs
from stanmm.common.folder_lock import locked
from stanmm.errors import FitWarning, InputError
from stanmm.inference.tuning import new_seed
from stanmm.report.results import new_draws_file
from stanmm.storage import netcdf
from stanmm.storage.sharing import refuse_estimates_by_subject
from stanmm.tables import delimited

LOCK_SECONDS = 1  # only for two fits that start at the same instant to settle which goes on


def _say(text: str) -> None:
    print(text, file=sys.stderr)


def _check_shareable(model: Model, data: Path | None) -> None:
    """Refuse before sampling, and not when the draws have nowhere to go."""
    designs = []
    # The fit reports any fault in the data itself, and knows the studies of a previous fit.
    with contextlib.suppress(InputError):
        designs = list(model._designs(data).values())
    refuse_estimates_by_subject(model, designs)


def _read_program(path: Path) -> str:
    """PowerShell's `>` writes UTF-16, so a program can come in any encoding that a table can."""
    try:
        text = delimited.decode(path.read_bytes(), None, path.name, [])
    except OSError as error:
        raise InputError(f"The program {path} cannot be read ({error}). Check --stan.") from None
    except InputError:
        raise InputError(f"The program {path} cannot be read. Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _finished(out: Path) -> dict[Path, Inputs]:
    """The files in which this command saved the draws of whole fits, from the oldest."""
    files = [path for name in ("fit.nc", "fit-*.nc") for path in out.glob(name)]
    files.sort(key=lambda path: path.stat().st_mtime_ns)
    return {path: found for path in files if (found := Inputs.from_json(netcdf.inputs_of(path)))}


def _to_resume(out: Path) -> tuple[Checkpoint | Path, Inputs] | None:
    """The latest unfinished fit, by preference one with draws, or else the latest finished one."""
    if found := sorted(Checkpoint.found_in(out), key=lambda one: one.has_draws):
        return found[-1], found[-1].inputs
    return next(reversed(_finished(out).items()), None)


def _save_draws(result: Fit | StagedFit, path: Path, without_data: bool) -> None:
    if isinstance(result, StagedFit):
        result.save(path, data=not without_data)
    else:
        (result._save_reported if without_data else result.save)(path)


def _sample(model: Model, code: str | None, checkpoint: Checkpoint) -> Fit | StagedFit:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # they are printed with the fit
            return model._fit(None, code, True, checkpoint)
    except KeyboardInterrupt as interrupt:
        if unfinished := vars(interrupt).get("fit"):
            interrupt.__notes__.remove(KEPT_IN_INTERRUPT)
            path = new_draws_file(checkpoint.out, "unfinished")
            try:
                _save_draws(unfinished, path, checkpoint.inputs.without_data)
                interrupt.add_note(f"The draws so far are saved in {path}.")
            except OSError as error:
                interrupt.add_note(f"{path} could not be written: {error.strerror}.")
        elif not checkpoint.has_draws:
            interrupt.add_note("There were no draws to save yet.")
        raise


def _write(result: Fit | StagedFit, checkpoint: Checkpoint) -> None:
    """Write the results. If that fails, see that the draws are somewhere, and say where."""
    out, inputs = checkpoint.out, checkpoint.inputs
    result._inputs = inputs.to_json()
    try:
        result.write(out, data=not inputs.without_data)
    except BaseException as error:
        if inputs in _finished(out).values():
            if not inputs.without_data:  # that file holds all that the checkpoint does
                checkpoint.remove()
                error.add_note("The same command with --resume also writes the rest.")
        elif not (checkpoint.whole and checkpoint.has_draws):
            try:
                path = Path(tempfile.mkdtemp(prefix="stanmm-rescued-"), "fit.nc")
                _save_draws(result, path, inputs.without_data)
                error.add_note(f"The draws are saved in {path}. Move that file to keep it.")
            except OSError as other:
                error.add_note(f"Nor could the draws be saved in a temporary folder: {other}")
        raise
    for path, theirs in _finished(out).items() if any(out.glob("fit-*.nc")) else ():
        if theirs == inputs and path.name != "fit.nc":  # an earlier try's copy of the same draws
            path.unlink()


def _complete(model: Model, code: str | None, checkpoint: Checkpoint, saved: Path | None) -> None:
    try:
        result = load(saved) if saved else _sample(model, code, checkpoint)
        _write(result, checkpoint)
    except BaseException as error:
        if checkpoint.has_draws:
            error.add_note(
                f"The checkpoint is in {checkpoint.folder}. To go on from it, run the same command "
                "with --resume."
            )
        else:
            checkpoint.remove()
        raise
    for one in Checkpoint.found_in(checkpoint.out):
        one.remove()
    print(result)
    print(f"\nResults are in {checkpoint.out}; open report.html there.")


@contextlib.contextmanager
def _placing_the_draws(out: Path) -> Iterator[None]:
    """An interrupt before the sampling has begun must also say where any earlier draws are."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if not hasattr(interrupt, "__notes__"):
            saved = [one.folder for one in Checkpoint.found_in(out) if one.has_draws]
            interrupt.add_note(
                f"The checkpoint is still in {saved[-1]}. To go on from it, run with --resume."
                if saved
                else f"Any results in {out} are whole, and there are no other draws."
            )
        raise


def _unwritable(out: Path, error: OSError) -> InputError:
    return InputError(f"Results cannot go in {out}: {error.strerror}. Choose another --out.")


def fit(
    spec: Path,
    data: Path | None,
    out: Path,
    stan: Path | None,
    without_data: bool,
    resume: bool,
    **sampler: Any,
) -> None:
    """Fit a model, and write its results and report."""
    flags = {name: value for name, value in sampler.items() if value is not None}
    with _placing_the_draws(out), contextlib.ExitStack() as stack:
        model, code = Model.from_toml(spec), _read_program(stan) if stan else None
        try:
            stack.enter_context(locked(out, LOCK_SECONDS))
        except OSError as error:
            raise _unwritable(out, error) from None
        source, earlier = (resume and _to_resume(out)) or (None, None)
        if earlier:
            flags, without_data = earlier.flags | flags, without_data or earlier.without_data
        if model.sampler.seed is None:
            flags.setdefault("seed", new_seed())
        if without_data:
            _check_shareable(model, data)
        model = model.replace(**flags).loaded(data)
        inputs = Inputs.of(model, code, flags, without_data)
        if earlier and (changes := inputs.changes_since(earlier)):
            raise InputError(
                f"The fit in {out} cannot be resumed: {'; '.join(changes)}. Undo that, or leave "
                "out --resume to start again."
            )
        if source == out / "fit.nc" and (without_data or (out / "report.html").exists()):
            print(f"The fit is already finished. Results are in {out}.")
            return
        checkpoint = (
            source if isinstance(source, Checkpoint) else Checkpoint(out, earlier or inputs)
        )
        saved = source if isinstance(source, Path) and not without_data else None
        if resume:
            place = saved or (checkpoint.has_draws and checkpoint.folder)
            _say(f"Resuming from {place}." if place else "No draws were saved; starting afresh.")
        elif any(one.has_draws for one in Checkpoint.found_in(out)):
            _say(
                f"{out} holds an unfinished fit, which this one's first draws will replace. To go "
                "on with it instead, interrupt now and add --resume."
            )
        try:
            checkpoint.begin()
        except OSError as error:
            raise _unwritable(out, error) from None
        _complete(model, code, checkpoint, saved)
