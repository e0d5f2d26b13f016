"""The check that a particle has one position in a frame."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...errors import InputError

_DENSE_CELLS_PER_ROW = 8  # up to here the flags take no more memory than the keys of a sort
_SMALL_IDS = 8  # ids below this index the flags as they are, within that memory


def refuse_repeats(tracks: pd.DataFrame, path: Path | str, may_split: bool) -> None:
    """Raise `InputError` at the first repeated (particle, frame). The index holds the file's row numbers.

    `may_split` says that the table comes from a program whose tracks can fork.
    """
    if "particle" not in tracks or _all_distinct(tracks["frame"].to_numpy(), tracks["particle"]):
        return
    again = int(tracks.duplicated(["particle", "frame"]).to_numpy().argmax())
    particle, frame = tracks["particle"].iloc[again], tracks["frame"].iloc[again]
    first = tracks.index[(tracks["particle"] == particle) & (tracks["frame"] == frame)][0]
    mend = "If the track splits or merges there, read TrackMate's full XML file, or track without splitting."
    raise InputError(
        path,
        f"particle {particle} is repeated in frame {frame}: row {tracks.index[again]} duplicates row {first}",
        mend if may_split else "Remove one of the rows, or give each recording a file of its own.",
    )


def _all_distinct(frame: np.ndarray, particle: pd.Series) -> bool:
    """Tick off each (frame, particle) in a table of flags: linear in time, and a byte to a cell."""
    ids = particle.to_numpy() if pd.api.types.is_integer_dtype(particle) else None
    if ids is None or ids.min() < 0 or ids.max() >= _SMALL_IDS:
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
