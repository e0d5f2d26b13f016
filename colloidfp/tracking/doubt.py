"""The reasons for which a position may be doubtful, each one bit of the column ``doubt``."""

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.movies.source import Warn

POOR_FIT, OVERLAP, GUESSED = 1, 2, 4

_WORDS = {
    GUESSED: "identity was guessed, after a jump or an absence,",
    OVERLAP: "two particles overlap, and may have been exchanged,",
    POOR_FIT: "the image fits a particle poorly, as when it is blurred or dirt lies over it,",
}


def report_doubts(table: pd.DataFrame, name: str, warn: Warn) -> None:
    """Give one sentence for each kind of doubt in a table, and refuse one that is mostly guesswork."""
    for bit, words in _WORDS.items():
        frames = np.unique(table["frame"].to_numpy()[table["doubt"].to_numpy() & bit > 0])
        if bit == GUESSED and len(frames) > 10 and len(frames) > table["frame"].nunique() / 2:
            raise InputError(
                name,
                "what was found cannot be told apart from one frame to the next",
                "Check the diameter and the pixel size; particles should move less than their radius a frame.",
            )
        if len(frames):
            warn(
                f"{name}: {words} in {len(frames)} frame(s), from frame {frames[0]}. They are marked doubtful"
            )
