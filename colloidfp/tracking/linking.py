"""Linking features into tracks with trackpy."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.movies.source import Warn, data_warning
from ..io.tracks import standard_tracks

_SAMPLED_FRAMES = 50  # they give the median step of even one particle to about a tenth
_RANGE_IN_STEPS = 5.0
"""The search range in median steps. A Brownian step exceeds it with probability 2^-25."""


def linked_tracks(
    table: Path | pd.DataFrame,
    columns: str | Sequence[str | int] | None,
    name: str,
    search_range: float | None = None,
) -> pd.DataFrame:
    """Read a track table, and link it if it holds only features. Messages call a DataFrame by `name`."""
    tracks = standard_tracks(table, columns, name)
    if "particle" in tracks:
        return tracks
    return link_features(tracks, search_range=search_range, source=table if isinstance(table, Path) else name)


def link_features(
    table: pd.DataFrame,
    *,
    search_range: float | None = None,
    memory: int = 3,
    source: object = "features",
    warn: Warn = data_warning,
) -> pd.DataFrame:
    """Return a table of features with a ``particle`` column, in order of frame and particle.

    Parameters
    ----------
    table
        Columns ``frame`` and ``x, y``, or else ``x_um, y_um``. Others are kept.
    search_range
        The longest step, in the unit of the positions. By default it is five median steps, or, if that is
        more, 0.4 of the usual distance between neighbours, so that sparse particles may move fast.
    memory
        For how many frames a particle may go unseen. Frames without any feature count too.
    source
        Names the table in messages.
    warn
        Receives the sentence that says what range was assumed; by default it is a `DataWarning`.
    """
    import trackpy

    columns = ["x", "y"] if "x" in table else ["x_um", "y_um"]
    table = table.dropna(subset=columns).sort_values("frame", kind="stable", ignore_index=True)
    if table.empty:
        raise InputError(source, "there are no features to link", "Check the detection thresholds.")
    frames = np.split(table[columns].to_numpy(float), np.flatnonzero(np.diff(table["frame"])) + 1)
    if search_range is None:
        search_range = _search_range(frames)
        warn(
            f"{source}: features were linked into tracks with a search range of {search_range:.3g} "
            f"{'px' if 'x' in table else 'um'} and a memory of {memory} frames"
        )
    logging.getLogger("trackpy").setLevel(logging.WARNING)
    skipped = np.diff(np.unique(table["frame"]), prepend=table["frame"].iloc[0])
    empty = np.clip(skipped // _frame_step(skipped) - 1, 0, memory + 1).astype(
        int
    )  # more would change nothing
    links = trackpy.link_iter(
        (xy for gap, own in zip(empty, frames, strict=True) for xy in [*[own[:0]] * gap, own]),
        search_range,
        memory=memory,
        adaptive_stop=search_range / 100,
        adaptive_step=0.8,
        link_strategy="recursive",
    )
    try:
        particle = np.concatenate([ids for _, ids in links if len(ids)]).astype(np.int64)
    except trackpy.SubnetOversizeException as error:
        raise InputError(
            source, "the features are too crowded to link", "Raise the detection threshold or the frame rate."
        ) from error
    linked = table.assign(particle=pd.factorize(particle)[0])
    order = ["frame", "particle", *table.columns.drop(["frame", "particle"], errors="ignore")]
    return linked.sort_values(["frame", "particle"], ignore_index=True)[order]


def _frame_step(skipped: np.ndarray) -> int:
    """The step in which frames are numbered: more than 1 if only every n-th was kept, as most steps then show."""
    steps = skipped[skipped > 0]
    usual = int(np.median(steps)) if len(steps) > 2 else 1
    return usual if usual and not (steps % usual).any() else 1


def _search_range(frames: list[np.ndarray]) -> float:
    from scipy.spatial import KDTree

    if len(frames) < 2:
        return 1.0
    steps, spacings = [], []
    for index in np.unique(np.linspace(0, len(frames) - 2, _SAMPLED_FRAMES).astype(int)):
        tree = KDTree(frames[index])
        steps.append(tree.query(frames[index + 1])[0])
        spacings.append(tree.query(frames[index], k=2)[0][:, 1])
    step, spacing = (
        np.median(np.concatenate(steps)),
        np.quantile(np.concatenate(spacings), 0.5, method="lower"),
    )
    if math.isinf(spacing):  # a lone particle may go anywhere
        spacing = 2.5 * np.hypot(*np.ptp(np.concatenate(frames), axis=0))
    return float(max(_RANGE_IN_STEPS * step, 0.4 * spacing)) or 1.0
