"""The check that a particle has one position in a frame."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from ...errors import InputError

_DENSE_CELLS_PER_ROW = 8


def refuse_repeats(tracks: pd.DataFrame, path: Path, place: Callable[[int], str]) -> None:
    """Raise `InputError` at the first repeated (particle, frame). `place` words a row's index label."""
    if "particle" not in tracks or _all_distinct(tracks["frame"].to_numpy(), tracks["particle"]):
        return
    again = tracks.iloc[[int(tracks.duplicated(["particle", "frame"]).to_numpy().argmax())]]
    particle, frame = again["particle"].iloc[0], again["frame"].iloc[0]
    first = tracks.index[(tracks["particle"] == particle) & (tracks["frame"] == frame)][0]
    raise InputError(
        path,
        f"particle {particle} is repeated in frame {frame}: {place(again.index[0])} duplicates {place(first)}",
        "A particle has one position in a frame: remove one row, or give each recording its own file.",
    )


def _all_distinct(frame: np.ndarray, particle: pd.Series) -> bool:
    """Tick off each (frame, particle) in a table of flags: linear in time, and a byte to a cell."""
    ids = particle.to_numpy() if pd.api.types.is_integer_dtype(particle) else None
    if ids is None or ids.min() < 0 or ids.max() >= _DENSE_CELLS_PER_ROW:
        ids = pd.factorize(particle)[0]
    count = int(ids.max()) + 1
    if (int(frame.max()) - int(frame.min()) + 1) * count > _DENSE_CELLS_PER_ROW * len(frame):
        key = np.sort(pd.factorize(frame)[0] * count + ids)
        return bool((key[1:] != key[:-1]).all())
    key = frame - frame.min()
    key *= count
    key += ids.astype(np.int64, copy=False)
    seen = np.zeros(int(key.max()) + 1, dtype=bool)
    seen[key] = True
    return int(np.count_nonzero(seen)) == len(key)
