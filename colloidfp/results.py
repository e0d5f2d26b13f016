"""Reading a result folder, or a result in memory, as one side of a comparison."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .comparison.common_rates import PredictedSource, Source, TheorySource
from .comparison.mismatches import Setup
from .errors import InputError
from .io.output import RECORD_NAME, read_record
from .io.results import read_arrivals, read_optima, read_ranks
from .protocol import Protocol
from .ranks.means import rank_means

RESAMPLES_NAME = "resamples.parquet"
_KINDS = {"analyze": "experiment", "simulate": "simulation", "theory": "theory", "predict": "prediction"}
_RANK_COLUMNS = ["rate_per_s", "rank", "mean_s", "sem_s"]
_MEND = "Name a folder written by analyze, simulate, theory or predict."


def load_result(folder: Path) -> Source:
    """Read a result folder. One without a record needs only a ranks.csv or an arrivals.csv."""
    if not folder.is_dir():
        cause = (
            "this is a file, but a result is a folder" if folder.exists() else "this folder does not exist"
        )
        raise InputError(folder, cause, _MEND)
    record = read_record(folder) if (folder / RECORD_NAME).exists() else None
    command = record["command"] if record else None
    if record and command not in _KINDS:
        raise InputError(folder, f"`colloidfp {command}` wrote this, and it holds no rank curves", _MEND)
    setup = _recorded_setup(record, folder) if record else None
    kind = "control" if record and record["settings"].get("control") else _KINDS.get(str(command), "result")
    label = f"the {kind} '{folder.resolve().name}'"

    arrivals = read_arrivals(file) if (file := _table_file(folder, "arrivals")) else None
    if file := _table_file(folder, "ranks"):
        ranks = read_ranks(file).reindex(columns=_RANK_COLUMNS)
    elif arrivals is not None:
        ranks = rank_means(arrivals)
    elif command in ("theory", "predict"):
        ranks = pd.DataFrame(columns=_RANK_COLUMNS)
    else:
        raise InputError(folder, "it holds neither ranks.csv nor arrivals.csv", _MEND)
    optima = read_optima(file) if (file := _table_file(folder, "optima")) else None

    count = len(setup.distances_um) if setup else int(ranks["rank"].max()) if len(ranks) else 0
    widths = {time_s.shape[1] for _, time_s, _ in arrivals.by_rate()} if arrivals else set()
    if not count or ranks["rank"].max() > count or widths - {count}:
        raise InputError(
            folder, "its tables are empty, or disagree on the number of particles", "Make it again."
        )
    if command == "theory":
        return TheorySource(label, setup, ranks, _every_rank(optima, count))
    if command == "predict":
        return PredictedSource(
            label, setup, ranks, _every_rank(optima, count), resamples=_read_resamples(folder)
        )
    return Source(label, setup, ranks, _every_rank(optima, count), arrivals)


def result_files(folder: Path) -> list[Path]:
    """The files of a result folder that a comparison reads."""
    tables = [_table_file(folder, name) for name in ("arrivals", "ranks", "optima", "resamples")]
    return [file for file in [*tables, folder / RECORD_NAME] if file and file.is_file()]


def _table_file(folder: Path, name: str) -> Path | None:
    return next(
        (file for suffix in ("csv", "parquet") if (file := folder / f"{name}.{suffix}").is_file()), None
    )


def _every_rank(optima: pd.DataFrame | None, count: int) -> pd.DataFrame:
    columns = ["rate_per_s", "low_per_s", "high_per_s", "status"]
    known = pd.DataFrame() if optima is None else optima.set_index("rank")
    table = known.reindex(index=pd.RangeIndex(1, count + 1, name="rank"), columns=columns)
    return table.assign(status=table["status"].astype(object).fillna("unresolved")).reset_index()


def _read_resamples(folder: Path) -> pd.DataFrame:
    try:
        return pd.read_parquet(folder / RESAMPLES_NAME, columns=["resample", *_RANK_COLUMNS[:3]])
    except (OSError, ValueError) as error:
        raise InputError(
            folder / RESAMPLES_NAME, "this is missing or damaged", "Run predict again."
        ) from error


def _recorded_setup(record: dict[str, Any], folder: Path) -> Setup:
    try:
        settings = record["settings"]
        if record["command"] == "theory":
            distances = np.array(settings["distances_um"], float)
            choices = {key: settings[key] for key in ("scope", "waits", "fps")}
            return Setup(distances, np.zeros_like(distances), float(settings["diffusion_um2_s"]), **choices)
        protocol = Protocol.model_validate(record["protocol"])
        return (
            simulated_setup(protocol)
            if record["command"] == "simulate"
            else measured_setup(protocol, settings)
        )
    except (KeyError, TypeError, ValueError) as error:
        cause = "it does not describe the result's conditions"
        raise InputError(folder / RECORD_NAME, cause, "Make the result again with this release.") from error


def simulated_setup(protocol: Protocol) -> Setup:
    """The conditions of a simulation of the protocol."""
    reset, is_colloid = protocol.reset, protocol.particles.model == "colloids"
    return Setup(
        distances_um=protocol.distances_um,
        distance_sem_um=np.zeros(protocol.count),
        diffusion_um2_s=getattr(protocol.particles, "diffusion_um2_s", None) if is_colloid else None,
        fps=protocol.camera.fps if protocol.simulation.camera_sampling else None,
        model=protocol.particles.model,
        scope=reset.scope,
        waits=f"gamma of shape {reset.gamma_shape:g}" if reset.waits == "gamma" else reset.waits,
        return_to=reset.return_to,
        transport=reset.transport,
    )


def measured_setup(protocol: Protocol, settings: dict[str, Any]) -> Setup:
    """The conditions of an experiment: what its tracks show, and the protocol's values where they show nothing."""
    distances = np.array(settings["measured_distances_um"], float)
    distance_sem = np.array(settings["distance_sem_um"], float)
    known = (distances > 0) & np.isfinite(distance_sem)
    diffusion, diffusion_sem = (
        settings["measured_diffusion_um2_s"] or 0,
        settings["diffusion_sem_um2_s"] or 0.0,
    )
    measured: dict[str, Any] = {
        "distances_um": np.where(known, distances, protocol.distances_um),
        "distance_sem_um": np.where(known, distance_sem, 0.0),
        "diffusion_um2_s": diffusion if diffusion > 3 * diffusion_sem else settings["diffusion_um2_s"],
        "diffusion_sem_um2_s": diffusion_sem if diffusion > 3 * diffusion_sem else 0.0,
        "fps": None if settings["crossing"] == "bridge" else settings["fps"],
    }
    return replace(simulated_setup(protocol), **measured)
