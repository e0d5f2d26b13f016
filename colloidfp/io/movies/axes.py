"""Picking one time series out of planes that also differ in channel, depth or stage position."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...errors import InputError
from .source import MAX_CHANNELS, Selection

Sizes = list[tuple[str, int]]
"""The letter and the length of each axis outside the image plane, slowest first."""

KEYS = {"Z": "z_plane", "C": "channel", "P": "position"}
_WORDS = {
    "T": "t time times timepoint frame frames",
    "C": "c ch channel channels wavelength",
    "Z": "z slice slices plane depth",
    "P": "p pos position positions series scene tile fov well",
    "Y": "y row rows height",
    "X": "x col cols column columns width",
    "S": "s rgb rgba color colour sample samples",
}
LETTERS = {word: letter for letter, words in _WORDS.items() for word in words.split()}
"""The axis that a name stands for. Q is an axis of unknown meaning."""
_Z_MEND = 'If its z is really time, give "TYX" as `axes`.'
AXES_MEND = (
    'Name them with `axes`, slowest first, as in "TCYX": T time, C channel, Z depth, P position, S colour.'
)


@dataclass(frozen=True, eq=False)
class Planes:
    """The images of one file: the place of each in it, its value on each axis, and its time if that is known."""

    place: np.ndarray
    axes: Mapping[str, np.ndarray]
    stamps_s: np.ndarray | None = None

    def take(self, which: np.ndarray) -> "Planes":
        axes = {letter: values[which] for letter, values in self.axes.items()}
        return Planes(self.place[which], axes, None if self.stamps_s is None else self.stamps_s[which])


def settled(sizes: Sizes, selection: Selection, path: Path, *, one_time: bool = False) -> Sizes:
    """Give each axis one of the letters T, C, Z and P, by the user's word or else by the file's.

    Without a T, time is the one long axis that has no name, or else Z, or else a C too long for channels:
    programs often store it so. With `one_time` the file is known to hold a single moment, and Z stays Z.
    """
    letters, lengths = [letter for letter, _ in sizes], [length for _, length in sizes]
    spread = [at for at, length in enumerate(lengths) if length > 1]
    if selection.axes and spread:
        told = [letter for letter in selection.axes.upper() if letter not in "YXS"]
        if len(told) not in (len(sizes), len(spread)) or not set(told) <= {"T", *KEYS}:
            held = " x ".join(str(lengths[at]) for at in spread)
            raise InputError(path, f"axes '{selection.axes}' do not fit its {held} images", AXES_MEND)
        return list(
            zip(told, lengths if len(told) == len(sizes) else [lengths[at] for at in spread], strict=True)
        )
    if not one_time and not any(letters[at] == "T" for at in spread):
        long = [at for at in spread if lengths[at] > MAX_CHANNELS]
        ranked = [("Q", long), ("Z", spread), ("C", long), ("Q", spread)]
        rivals = next(filter(None, ([at for at in among if letters[at] == one] for one, among in ranked)), [])
        if len(rivals) > 1 and selection.channel is None:
            held = " x ".join(str(lengths[at]) for at in spread)
            raise InputError(path, f"it does not say which axis of its {held} images is time", AXES_MEND)
        if rivals:
            letters[rivals[0]] = "T"
    for at in spread:
        if letters[at] == "Q":
            letters[at] = next((one for one in "CZ" if all(letters[other] != one for other in spread)), "P")
    return [(letter, length) for letter, length in zip(letters, lengths, strict=True)]


def on_grid(sizes: Sizes, place: np.ndarray) -> Planes:
    """Lay numbered planes along regular axes. Those past the end continue in time, as in a file appended to."""
    block = math.prod(length for _, length in sizes)
    axes = {"T": place // block}
    for letter, length in sizes:
        block //= length
        if length > 1:
            axes[letter] = axes.get(letter, 0) * length + place // block % length
    return Planes(place, axes)


def wanted(
    axes: Mapping[str, np.ndarray],
    selection: Selection,
    path: Path,
    otherwise: str = "",
    *,
    z_as_time: bool = True,
) -> tuple[np.ndarray, str]:
    """Return which planes the selection names, and the letter of the axis along which they follow in time.

    Numbers on an axis are counted in rising order, and names in the order in which they first come.
    """
    coded = {letter: pd.factorize(values, sort=values.dtype.kind in "iuf") for letter, values in axes.items()}
    coded = {letter: found for letter, found in coded.items() if len(found[1]) > 1}
    count = len(next(iter(axes.values())))
    each_once = math.prod(len(values) for _, values in coded.values()) >= count
    time = "Z" if z_as_time and "T" not in coded and "Z" in coded and each_once else "T"
    letters = [letter for letter in KEYS if letter in coded and letter != time]
    selection.require({KEYS[letter]: coded[letter][1].tolist() for letter in letters}, path, otherwise)
    keep = np.ones(count, bool)
    for letter in letters:
        keep &= coded[letter][0] == getattr(selection, KEYS[letter])
    if not keep.any():
        raise InputError(
            path, "it holds no image of the chosen channel, plane and position", "Choose another."
        )
    return keep, time


def time_series(
    parts: Sequence[Planes], selection: Selection, path: Path, *, z_as_time: bool = True
) -> list[Planes]:
    """Return the chosen planes of each part of a recording, in order. Their T, if any, numbers the frames."""
    letters = {"T"}.union(*(part.axes for part in parts))
    axes = {
        letter: np.concatenate([part.axes.get(letter, np.zeros_like(part.place)) for part in parts])
        for letter in letters
    }
    keep, time = wanted(axes, selection, path, "" if z_as_time else _Z_MEND, z_as_time=z_as_time)
    edges = np.cumsum([len(part.place) for part in parts])[:-1]
    return [
        _in_order(replace(part, axes={"T": numbers}).take(own), path)
        for part, own, numbers in zip(parts, np.split(keep, edges), np.split(axes[time], edges), strict=True)
    ]


def _in_order(planes: Planes, path: Path) -> Planes:
    numbers = planes.axes["T"]
    distinct = len(np.unique(numbers))
    if distinct == len(numbers):
        return planes.take(np.argsort(numbers))
    if distinct > 1 and (np.diff(numbers) == 0).any():
        raise InputError(
            path,
            "it holds several images of one time point, and does not say how they differ",
            "Export one camera's or one channel's frames.",
        )
    return replace(planes, axes={})  # a counter that stands still or starts again says nothing of the order
