"""The saved fit: netCDF in ArviZ's schema, with a record in JSON. Nothing is pickled.

The record has the parsed trial, on which the draws rest, and the model with its raw cells, which
serve only to fit it again.
"""

import contextlib
import io
import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from stanmm.common.files import replacing
from stanmm.errors import InputError
from stanmm.likelihood.latent import by_quadrature
from stanmm.model.design import Design, OtherStudies
from stanmm.model.model_file import map_sources
from stanmm.model.specification import Specification
from stanmm.posterior.posterior import Posterior
from stanmm.priors.carried import Belief
from stanmm.stan.program import as_json
from stanmm.storage import checksum
from stanmm.storage.log_prior import log_prior_group
from stanmm.storage.old_formats import convert
from stanmm.storage.parsed import parsed_from_record, parsed_record
from stanmm.tables import Table
from stanmm.version import __version__

FORMAT_VERSION = 3
ALONE = "trial_alone/"  # holds the fit without the historical controls
Groups = dict[str, xr.Dataset]


def pack(record: Mapping[str, Any]) -> xr.Dataset:
    text = json.dumps(record, default=as_json).encode()
    return xr.Dataset({"record": ("byte", np.frombuffer(zlib.compress(text, 1), dtype=np.uint8))})


def unpack(group: xr.Dataset) -> dict[str, Any]:
    return json.loads(zlib.decompress(group["record"].to_numpy().tobytes()))


def model_record(model: Specification) -> dict[str, Any]:
    return map_sources(model.to_dict(), lambda table, *_: table.to_record())


def model_from_record(record: dict[str, Any], model_class: type[Specification]) -> Specification:
    return model_class.from_dict(map_sources(record, lambda table, *_: Table.from_record(table)))


def arviz_groups(fit: Posterior) -> Groups:
    design, trial = fit.design, fit.design.trial
    likely = design.family.has_likelihood
    dims = design.outputs() | {"log_likelihood": ("subject",)}
    labels = design.coords() | {
        "subject": trial.subjects,
        "row": trial.frame.index.to_numpy(),
    }
    sizes = {
        "chain": range(fit.chains),
        "draw": range(len(fit.draws["log_likelihood"]) // fit.chains),
    }

    def dataset(variables: Mapping[str, Any]) -> xr.Dataset:
        used = {dim for names, _ in variables.values() for dim in names}
        return xr.Dataset(
            variables, {dim: list(v) for dim, v in (labels | sizes).items() if dim in used}
        )

    def sampled(name: str) -> tuple[Any, Any]:
        values = fit.draws[name]
        own = dims.get(name, tuple(f"{name}_dim_{i}" for i in range(values.ndim - 1)))
        return ("chain", "draw", *own), fit.by_chain(values)

    posterior = {name: sampled(name) for name in fit.draws if name != "log_likelihood"}
    if design.clusters:
        posterior["clusters"] = (("chain", "draw"), fit.quantities["clusters"])
    rows = {"subject_of_row": "_id", "arm_of_row": "_arm_label", "time": "_time"}
    seen = np.flatnonzero(np.diff(trial.starts))  # the others' constant would break ArviZ's loo
    likelihood = dataset({"y": sampled("log_likelihood")}).isel(subject=seen)
    y = trial.y.astype(int) if design.family.support == "whole numbers" and likely else trial.y
    groups = {
        "posterior": dataset(posterior),
        "sample_stats": dataset({n: (("chain", "draw"), v) for n, v in fit.statistics.items()}),
        "log_likelihood": likelihood if likely else xr.Dataset(),
        "log_prior": log_prior_group(fit),
        "observed_data": dataset({"y": (("row",), y)}),
        "constant_data": dataset({n: (("row",), trial.frame[c].tolist()) for n, c in rows.items()}),
    }
    return {name: group for name, group in groups.items() if len(group)}


def fit_groups(fit: Posterior) -> Groups:
    other_studies = fit.design.other_studies
    record = {
        "model": model_record(fit.design.model),
        "trial": parsed_record(fit.design.parsed),
        "staging": other_studies
        and vars(other_studies) | {"belief": other_studies.belief and vars(other_studies.belief)},
        "code": fit.code,
        "data": fit.stan_data,
        "info": fit.info,
        "bookmark": fit._bookmark,
    }
    groups = arviz_groups(fit) | {"stanmm": pack(record)}
    if "log_likelihood" not in groups:
        values = fit.by_chain(fit.draws["log_likelihood"])
        groups["stanmm"]["quasi_likelihood"] = (("chain", "draw", "subject"), values)
    if fit._alone:
        groups |= {ALONE + name: group for name, group in fit_groups(fit._alone).items()}
    return groups


def fit_from_groups(groups: Groups, version: int, model_class: type[Specification]) -> Posterior:
    record = unpack(groups["stanmm"])
    if version < FORMAT_VERSION:
        record = convert.fit_record(record, version, groups)
    other_studies = record["staging"] and OtherStudies(**record["staging"])
    if other_studies and (belief := record["staging"]["belief"]):
        other_studies.belief = Belief(
            belief["names"], np.array(belief["mean"]), np.array(belief["covariance"])
        )
    model = model_from_record(record["model"], model_class)
    levels = other_studies.levels if other_studies else {}
    design = Design(model, other_studies, parsed_from_record(record["trial"], model, levels))
    if version < FORMAT_VERSION:
        convert.verify(design, groups)
    if version == 1 and by_quadrature(design) and design.effects:  # it integrated one effect only
        record["info"]["conditional_loo"] = (
            design.effects.columns.count(design.likelihood.explicit) > 1
        )
    variables = dict(groups["posterior"].drop_vars("clusters", errors="ignore").items())
    variables["log_likelihood"] = (
        groups["log_likelihood"]["y"].reindex(subject=design.trial.subjects, fill_value=0.0)
        if "log_likelihood" in groups
        else groups["stanmm"]["quasi_likelihood"]
    )
    draws = {str(n): v.to_numpy().reshape(-1, *v.shape[2:]) for n, v in variables.items()}
    statistics = {str(n): v.to_numpy() for n, v in groups.get("sample_stats", xr.Dataset()).items()}
    fit = Posterior(design, draws, statistics, record["code"], record["data"], record["info"])
    fit._bookmark = record.get("bookmark")  # without one, added draws need a warm-up
    if alone := {n.removeprefix(ALONE): g for n, g in groups.items() if n.startswith(ALONE)}:
        fit._alone = fit_from_groups(alone, version, model_class)
    return fit


def write(groups: Groups, kind: str, path: str | os.PathLike[str], inputs: str = "") -> None:
    """The file is built in memory, since HDF5 copes badly with a disk that fills.

    `inputs` is what `stanmm fit` records of its run, by which `--resume` knows a finished fit.
    """
    attributes = {"stanmm_format_version": FORMAT_VERSION, "stanmm_kind": kind}
    attributes |= {"stanmm_inputs": inputs} if inputs else {}
    root = xr.Dataset(attrs=attributes | {"stanmm_version": __version__})
    buffer, tree = io.BytesIO(), xr.DataTree.from_dict({"/": root, **groups})
    # The members of a cluster share its effects, so those repeat.
    repeating = dict.fromkeys(
        ("cluster", "subject_effect"), {"zlib": True, "complevel": 1, "shuffle": False}
    )
    encoding = {n.path: repeating for n in tree.subtree if set(repeating) <= set(n.data_vars)}
    tree.to_netcdf(buffer, engine="h5netcdf", encoding=encoding)
    buffer.seek(0, os.SEEK_END)
    buffer.write(checksum.trailer(buffer.getbuffer()))
    with replacing(Path(path)) as temporary:
        temporary.write_bytes(buffer.getbuffer())


def inputs_of(path: Path) -> str | None:
    """The `inputs` that a file was written with, if it has any and is whole."""
    with contextlib.suppress(OSError, ValueError), path.open("rb") as file:
        if checksum.verify(file):
            with h5py.File(file) as root:
                return root.attrs.get("stanmm_inputs")
    return None


def read(path: str | os.PathLike[str]) -> tuple[str, int, Groups]:
    """The kind of fit in a file, its format version, and its groups by path."""
    if not Path(path).is_file():
        raise InputError(
            f"There is no saved fit at {path}. Give a fit.nc, or the folder that has one."
        )
    with Path(path).open("rb") as file:
        try:
            checked = checksum.verify(file)
            file.seek(0)
            with h5py.File(file) as root:
                version = int(np.ravel(root.attrs["stanmm_format_version"])[0])
            if version <= FORMAT_VERSION:
                if version != 1 and not checked:
                    raise ValueError("its checksum is gone")
                file.seek(0)
                with xr.open_datatree(file, engine="h5netcdf") as tree:
                    groups = {n.path[1:]: n.to_dataset(inherit=False).load() for n in tree.subtree}
                    return tree.attrs["stanmm_kind"], version, groups
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            raise InputError(
                f"{path} is not a fit that stanmm saved, or it was damaged or changed since "
                f"({error}). Use another copy, or fit the model again."
            ) from None
    raise InputError(
        f"{path} has format version {version}, and this stanmm reads up to {FORMAT_VERSION}. "
        "Upgrade stanmm."
    )
