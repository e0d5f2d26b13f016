"""A campaign: recordings at several rates, in shuffled blocks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import tomli_w

from .. import exact
from ..arguments import ArgumentError, positive_number, positive_numbers, whole_number
from ..errors import InputError, counted, noted_warnings
from ..io.claims import RECORD_NAME, read_record, refuse_edited
from ..io.output import PathLike, atomic_file, write_table
from ..protocol import Protocol, load_protocol
from ..protocol.loading import MAX_PROTOCOL_MB
from ..protocol.particles import Abp
from ..reference import NonInteracting
from ..results import Conditions, Folder, Record, Savable
from ..scheduling import Schedule, make_schedule, mean_transport_s, read_schedule, write_schedule
from ..scheduling.files import MAX_EVENTS, schedule_suffix
from ..scheduling.generation import clock_rate_per_s, given_or_fresh, own_clock_rate_per_s, states_motion
from ..text import read_text

PROTOCOL_NAME = "protocol.toml"
MAX_RECORDINGS = 2000  # forty days of half-hour blocks

_USUAL_BLOCK_S = 1800  # short against the drift of a sample, and long against a run
_MOST_DEFAULT_BLOCKS = 20  # at one rate; more only add files
_PAPER_VALUES = {"radius_um", "speed_um_s", "diffusion_um2_s", "rotational_diffusion_per_s"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Campaign(Savable):
    """Recordings to make, in order: what `colloidfp.campaign` returns. It has `warnings` and `save`.

    Attributes
    ----------
    blocks
        One row for each recording: ``block, rate_per_s, start_s, wall_s, search_s, resets, seed, schedule``.
        The start and the wall time are expectations, with transport and without pauses between recordings.
    rates
        One row for each rate: ``rate_per_s, blocks, wall_s, search_s, resets, complete_runs``. The runs are those
        expected of non-interacting particles.
    schedules
        One for each block.
    protocol_text
        The protocol, with the recordings listed.
    """

    blocks: pd.DataFrame
    rates: pd.DataFrame
    schedules: tuple[Schedule, ...]
    protocol_text: str

    def write(self, folder: PathLike) -> None:
        """Write protocol.toml, campaign.csv (the blocks), campaign_rates.csv and the schedules."""
        folder = Path(folder)
        refuse_edited(folder / PROTOCOL_NAME, self.protocol_text.encode())
        for schedule, name in zip(self.schedules, self.blocks["schedule"], strict=True):
            write_schedule(schedule, folder / name)
        write_table(self.blocks, folder / "campaign.csv")
        write_table(self.rates, folder / "campaign_rates.csv")
        with atomic_file(folder / PROTOCOL_NAME) as staged:
            staged.write_bytes(self.protocol_text.encode())

    def save(self, folder: PathLike, *, report: bool = True) -> Path:
        """Write those files with a record, and return the folder. Another protocol.toml is never replaced."""
        refuse_edited(Path(folder) / PROTOCOL_NAME, self.protocol_text.encode())
        return super().save(folder, report=report)

    def _write(self, folder: Path) -> None:
        self.write(folder)

    @classmethod
    def _read(cls, folder: Folder) -> Self:
        blocks = folder.table("campaign")
        return cls(
            blocks=blocks,
            rates=folder.table("campaign_rates"),
            schedules=tuple(read_schedule(folder.path / name) for name in blocks["schedule"]),
            protocol_text=read_text(folder.path / PROTOCOL_NAME, "protocol", MAX_PROTOCOL_MB),
            warnings=folder.shared["warnings"],
            record=replace(folder.record, command="schedule"),
        )

    def __repr__(self) -> str:
        hours = self.rates["wall_s"].sum() / 3600
        return (
            f"A campaign of {hours:.3g} h: {counted(len(self.blocks), 'recording')} at "
            f"{counted(len(self.rates), 'rate')}"
        )

    def _repr_html_(self) -> str | None:
        return self.rates._repr_html_()


def refuse_begun(folder: PathLike | None) -> None:
    """Raise `InputError` if a folder holds a campaign with a recording, which needs its schedule for the audit."""
    protocol = None if folder is None else Path(folder) / PROTOCOL_NAME
    if protocol and protocol.is_file() and load_protocol(protocol).any_recorded:
        raise InputError(
            folder, "recordings of the campaign in it have been made", "Choose another output folder."
        )


def campaign_seed(seed: int | None, folder: PathLike | None) -> int:
    """Return the seed that was given; else that of the campaign in the folder, to keep it as it is; else a new one."""
    if seed is None and folder is not None and (Path(folder) / RECORD_NAME).exists():
        seed = read_record(folder).get("seed")
    return given_or_fresh(seed)


def make_campaign(
    protocol: Protocol,
    rates_per_s: Sequence[float],
    hours: float,
    shares: Sequence[float] | None,
    blocks: int | None,
    seed: int,
    suffix: str,
) -> Campaign:
    """Lay out the blocks in rounds: each round has every rate once, in an order of its own."""
    seed, hours = given_or_fresh(seed), positive_number(hours, "hours")
    rates_per_s = positive_numbers(rates_per_s, "rates_per_s").tolist()
    schedule_suffix(f"schedule{suffix}")
    wall_s = _wall_times_s(rates_per_s, hours, shares)
    if blocks is None:
        blocks = int(np.clip(round(wall_s.mean() / _USUAL_BLOCK_S), 2, _MOST_DEFAULT_BLOCKS))
    blocks = whole_number(blocks, "blocks", 1, MAX_RECORDINGS // len(rates_per_s))
    each = pd.DataFrame(
        [
            _expected_block(protocol, float(rate), s / blocks)
            for rate, s in zip(rates_per_s, wall_s, strict=True)
        ]
    )
    if blocks * protocol.count * (each["rate_per_s"] * each["search_s"]).sum() > 10 * MAX_EVENTS:
        raise ArgumentError("hours", "the campaign needs too many resets", "Shorten it, or lower the rates.")

    rng = np.random.default_rng(seed)
    table = each.iloc[np.concatenate([rng.permutation(len(each)) for _ in range(blocks)])].reset_index(
        drop=True
    )
    table["block"] = np.arange(len(table)) + 1
    table["start_s"] = table["wall_s"].cumsum() - table["wall_s"]
    table["seed"] = rng.choice(2**31, len(table), replace=False)
    names = [f"block-{block:0{max(2, len(str(len(table))))}d}" for block in table["block"]]
    table["schedule"] = [f"schedules/{name}{suffix}" for name in names]
    with noted_warnings() as notes:  # each warning once, not once for each block
        schedules = tuple(
            make_schedule(protocol, block.rate_per_s, duration_s=block.search_s, seed=block.seed)
            for block in table.itertuples()
        )
    table["resets"] = [len(schedule.table) for schedule in schedules]

    totals = table.assign(blocks=1).groupby("rate_per_s", as_index=False)
    return Campaign(
        blocks=table[["block", "rate_per_s", "start_s", "wall_s", "search_s", "resets", "seed", "schedule"]],
        rates=totals[["blocks", "wall_s", "search_s", "resets", "complete_runs"]].sum(),
        schedules=schedules,
        protocol_text=_protocol_text(protocol, table, names, f"{hours:g} hours, seed {seed}"),
        warnings=tuple(notes),
        record=Record.of("schedule", protocol, seed, {"rates_per_s": sorted(rates_per_s), "hours": hours}),
    )


def _wall_times_s(rates_per_s: Sequence[float], hours: float, shares: Sequence[float] | None) -> np.ndarray:
    parts = [1.0] * len(rates_per_s) if shares is None else positive_numbers(shares, "shares").tolist()
    if not 1 <= len(set(rates_per_s)) == len(rates_per_s) <= MAX_RECORDINGS // 2:
        raise ArgumentError(
            "rates_per_s", f"a campaign needs 1 to {MAX_RECORDINGS // 2} different rates", "List each once."
        )
    if len(parts) != len(rates_per_s):
        raise ArgumentError(
            "shares", f"there are {len(parts)} for {len(rates_per_s)} rates", "Give one to each rate."
        )
    return 3600 * hours * np.array(parts) / sum(parts)


def _expected_block(protocol: Protocol, rate_per_s: float, wall_s: float) -> dict[str, float]:
    """A clock of rate R with transports of length tau runs for ``1 / (1 + R tau)`` of the wall time."""
    transport_s, running_s = mean_transport_s(protocol, rate_per_s), wall_s - protocol.reset.hold_s
    if running_s <= 0:
        raise ArgumentError(
            "hours", f"a block of {wall_s:g} s is over before its first release", "Allow more time."
        )
    own_rate = own_clock_rate_per_s(protocol, rate_per_s)
    return {
        "rate_per_s": rate_per_s,
        "wall_s": wall_s,
        "search_s": running_s / (1 + clock_rate_per_s(protocol, rate_per_s) * transport_s),
        "complete_runs": running_s / (1 + own_rate * transport_s) / _run_cycle_s(protocol, own_rate),
    }


def _run_cycle_s(protocol: Protocol, rate_per_s: float) -> float:
    """Search time from the start of one run to that of the next: the last arrival, then the next reset.

    Gamma waits are taken as Poisson. NaN where there is no exact mean.
    """
    if not states_motion(protocol):
        return math.nan
    diffusion, reset = protocol.colloids.brownian_diffusion_um2_s, protocol.reset
    periodic = reset.waits == "periodic"
    try:
        conditions = Conditions.filmed(protocol, diffusion, protocol.camera.fps)
        means_s = NonInteracting(conditions).exact_means_s([rate_per_s])
    except exact.TooLargeError:
        return math.nan
    clocks = protocol.count if reset.scope == "local" else 1
    return float(means_s[0, -1]) + (0.5 if periodic else 1) / (clocks * rate_per_s)


def _protocol_text(protocol: Protocol, table: pd.DataFrame, names: list[str], title: str) -> str:
    keys = protocol.model_dump(mode="json", exclude_unset=True, exclude_none=True, exclude={"recordings"})
    if isinstance(protocol.particles, Abp):  # beside recordings, the paper's values are no defaults
        keys["particles"] |= protocol.particles.model_dump(include=_PAPER_VALUES, exclude_none=True)
        stated = protocol.reset.model_dump(include=set(Abp.reset_defaults), exclude_none=True)
        keys["reset"] = keys.get("reset", {}) | ({} if protocol.particles.recorded else stated)
    keys.setdefault("reset", {})["rates_per_s"] = sorted(set(table["rate_per_s"]))
    if references := protocol.analysis.references:
        keys["analysis"]["references"] = [protocol.locate(path).absolute().as_posix() for path in references]
    entries = (
        {
            "path": f"{name}-tracks.csv",
            "rate_per_s": rate,
            "reset_log": f"{name}-resets.csv",
            "schedule": schedule,
        }
        for name, rate, schedule in zip(names, table["rate_per_s"], table["schedule"], strict=True)
    )
    return (
        f"# A campaign of {title}. Make the recordings in the order listed, and save them under these names\n"
        "# or change the names. A path may be a movie; without its reset_log, transport is found from the tracks.\n"
        + tomli_w.dumps(keys)
        + "".join(f"\n[[recordings]]\n{tomli_w.dumps(entry)}" for entry in entries)
    )
