"""The reasons for which a position may be doubtful, each one bit of the column ``doubt``."""

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.movies.source import Warn

POOR_FIT, OVERLAP, GUESSED = 1, 2, 4
AT_EDGE = 8
"""The frame's edge cuts the particle. That is no doubt, but a track may end there."""
DOUBTS = POOR_FIT | OVERLAP | GUESSED

_WORDS = {
    GUESSED: "identity was guessed, after a jump or an absence,",
    OVERLAP: "two particles overlap, and may have been exchanged,",
    POOR_FIT: "the image fits a particle poorly, as when it is blurred or dirt lies over it,",
}


def report_doubts(table: pd.DataFrame, name: str, warn: Warn) -> None:
    """Give one sentence for each kind of doubt in a table, and refuse one that is mostly guesswork."""
    for bit, words in _WORDS.items():
        marked = table["doubt"].to_numpy() & bit > 0
        frames = np.unique(table["frame"].to_numpy()[marked])
        # A crowd has some guess in every frame, so the share of the rows must be large too.
        if bit == GUESSED and marked.mean() > 0.08 and len(frames) > max(3, table["frame"].nunique() / 2):
            raise InputError(
                name,
                "what was found cannot be told apart from one frame to the next",
                "Either it shows no round particles, or they move more than their radius in a frame: look at it "
                "with `preview`.",
            )
        if len(frames):
            warn(
                f"{name}: {words} in {len(frames)} frame(s), from frame {frames[0]}. "
                f"{marked.sum()} position(s) are marked doubtful"
            )
