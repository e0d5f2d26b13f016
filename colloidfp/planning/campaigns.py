"""A campaign: recordings at several rates, in shuffled blocks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from ..errors import InputError, noted_warnings
from ..io.output import PathLike, atomic_file, write_table
from ..protocol import Protocol
from ..scheduling import Schedule, make_schedule, mean_transport_s, write_schedule
from ..scheduling.files import schedule_suffix
from ..scheduling.generation import MAX_SEED, require_positive, require_whole
from ..scheduling.model import MAX_EVENTS
from ..scheduling.timing import clock_rate_per_s, known_diffusion_um2_s, own_clock_rate_per_s

PROTOCOL_NAME = "protocol.toml"
MAX_RECORDINGS = 2000

_USUAL_BLOCK_S = 1800
_MOST_DEFAULT_BLOCKS = 20


@dataclass(frozen=True, eq=False)
class Campaign:
    """Recordings to make, in order.

    Attributes
    ----------
    blocks
        One row to a recording: ``block, rate_per_s, start_s, wall_s, search_s, resets, seed, schedule``.
        The start and the wall time are expectations, with transport and without pauses between recordings.
    rates
        One row to a rate: ``rate_per_s, blocks, wall_s, search_s, resets, complete_runs``. The runs are those
        expected of non-interacting particles.
    schedules
        One to a block.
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
        for schedule, name in zip(self.schedules, self.blocks["schedule"], strict=True):
            write_schedule(schedule, folder / name)
        write_table(self.blocks, folder / "campaign.csv")
        write_table(self.rates, folder / "campaign_rates.csv")
        with atomic_file(folder / PROTOCOL_NAME) as staged:
            staged.write_bytes(self.protocol_text.encode())

    def _repr_html_(self) -> str | None:
        return self.rates._repr_html_()


def make_campaign(
    protocol: Protocol,
    rates_per_s: list[float],
    hours: float,
    shares: Sequence[float] | None,
    blocks: int | None,
    seed: int,
    suffix: str,
) -> Campaign:
    """Lay out the blocks in rounds: each round has every rate once, in an order of its own."""
    require_whole(seed, "seed", 0, MAX_SEED)
    schedule_suffix(f"schedule{suffix}")
    wall_s = _wall_times_s(rates_per_s, hours, shares)
    if blocks is None:
        blocks = int(np.clip(round(wall_s.mean() / _USUAL_BLOCK_S), 2, _MOST_DEFAULT_BLOCKS))
    require_whole(blocks, "blocks", 1, MAX_RECORDINGS // len(rates_per_s))
    each = pd.DataFrame(
        [
            _expected_block(protocol, float(rate), s / blocks)
            for rate, s in zip(rates_per_s, wall_s, strict=True)
        ]
    )
    if blocks * protocol.count * (each["rate_per_s"] * each["search_s"]).sum() > 10 * MAX_EVENTS:
        raise InputError("hours", "the campaign needs too many resets", "Shorten it, or lower the rates.")

    rng = np.random.default_rng(seed)
    table = each.iloc[np.concatenate([rng.permutation(len(each)) for _ in range(blocks)])].reset_index(
        drop=True
    )
    table["block"] = np.arange(len(table)) + 1
    table["start_s"] = table["wall_s"].cumsum() - table["wall_s"]
    table["seed"] = rng.choice(2**31, len(table), replace=False)
    names = [f"block-{block:0{max(2, len(str(len(table))))}d}" for block in table["block"]]
    table["schedule"] = [f"schedules/{name}{suffix}" for name in names]
    with noted_warnings():  # each warning once, not once for each block
        schedules = tuple(
            make_schedule(protocol, block.rate_per_s, duration_s=block.search_s, seed=block.seed)
            for block in table.itertuples()
        )
    table["resets"] = [len(schedule.table) for schedule in schedules]

    totals = table.assign(blocks=1).groupby("rate_per_s", as_index=False)
    return Campaign(
        table[["block", "rate_per_s", "start_s", "wall_s", "search_s", "resets", "seed", "schedule"]],
        totals[["blocks", "wall_s", "search_s", "resets", "complete_runs"]].sum(),
        schedules,
        _protocol_text(protocol, table, names, f"{hours:g} hours, seed {seed}"),
    )


def _wall_times_s(rates_per_s: list[float], hours: float, shares: Sequence[float] | None) -> np.ndarray:
    require_positive(hours, "hours")
    parts = [1.0] * len(rates_per_s) if shares is None else list(shares)
    for name, values in (("rates", rates_per_s), ("shares", parts)):
        for value in values:
            require_positive(value, name)
    if not 1 <= len(set(rates_per_s)) == len(rates_per_s) <= MAX_RECORDINGS // 2:
        raise InputError(
            "rates", f"a campaign needs 1 to {MAX_RECORDINGS // 2} different rates", "List each once."
        )
    if len(parts) != len(rates_per_s):
        raise InputError(
            "shares", f"there are {len(parts)} for {len(rates_per_s)} rates", "Give one to each rate."
        )
    return 3600 * hours * np.array(parts) / sum(parts)


def _expected_block(protocol: Protocol, rate_per_s: float, wall_s: float) -> dict[str, float]:
    """A clock of rate R with transports of length tau runs for ``1 / (1 + R tau)`` of the wall time."""
    transport_s, running_s = mean_transport_s(protocol, rate_per_s), wall_s - protocol.reset.hold_s
    if running_s <= 0:
        raise InputError(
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
    from .. import exact

    diffusion, reset = known_diffusion_um2_s(protocol), protocol.reset
    if diffusion is None:
        return math.nan
    periodic = reset.waits == "periodic"
    try:
        means_s = exact.mean_times(
            protocol.distances_um,
            diffusion,
            [rate_per_s],
            scope=reset.scope,
            waits="periodic" if periodic else "poisson",
            fps=protocol.camera.fps,
        )
    except exact.TooLargeError:
        return math.nan
    clocks = protocol.count if reset.scope == "local" else 1
    return float(means_s[0, -1]) + (0.5 if periodic else 1) / (clocks * rate_per_s)


def _protocol_text(protocol: Protocol, table: pd.DataFrame, names: list[str], title: str) -> str:
    keys = protocol.model_dump(mode="json", exclude_unset=True, exclude_none=True, exclude={"recordings"})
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
