"""ScanImage's settings, which alone say how its pages alternate between channels and z planes.

Pages come by volume, plane, frame and channel, the last changing fastest. tifffile's series takes a fast z scan for
time, and releases before 2016 for one channel, so the settings are read here.
"""

import re
from dataclasses import dataclass
from typing import Any

from .axes import Sizes

_MARK = re.compile(r'^SI\.|^state\.|scanimage\.SI|"TIFF_FORMAT_VERSION"', re.MULTILINE)


@dataclass(frozen=True)
class Scan:
    """How an acquisition was stored.

    Attributes
    ----------
    planes, frames
        Planes in a volume, ending with any that were taken while the focus flew back; and frames at each.
    pages_before
        Pages of the acquisition in earlier files, since a file may begin within a volume.
    fps
        The rate at which one plane is stored, for the releases that stamp no page.
    """

    channels: int
    planes: int
    frames: int
    pages_before: int
    fps: float | None

    def sizes(self, pages: int) -> Sizes:
        volumes = max(pages // (self.planes * self.frames * self.channels), 1)
        return [("T", volumes), ("Z", self.planes), ("T", self.frames), ("C", self.channels)]


def scan_of(page: Any) -> Scan | None:
    """Read the settings on a file's first ``tifffile.TiffPage``; None if ScanImage did not write it."""
    text = f"{page.software}\n{page.description}"
    if not _MARK.search(text):
        return None

    def number(*keys: str) -> float:
        return next(iter(_values(text, keys)), 0.0)

    def count(*keys: str) -> int:
        return max(int(number(*keys)), 1)

    channels = len(_values(text, ("channelSave", "channelsSave"))) or count("numberOfChannelsSave")
    averaged = count("logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave")
    planes = count("actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices")
    frames = count("framesPerSlice", "acqNumFrames", "numberOfFrames")
    if number("acq.averaging") and averaged == 1:  # the oldest releases average all frames of a plane
        averaged = frames
    fast = bool(number("hFastZ.enable", "fastZEnable")) or "stackMode = 'fast'" in text
    if _values(text, ("hStackManager.enable",)) == [0]:  # the settings of the last stack are still listed
        planes, fast = 1, False
    if fast:
        flyback = int(number("fastZDiscardFlybackFrames") * number("fastZNumDiscardFrames"))
        planes = int(number("numFramesPerVolumeWithFlyback", "numFramesPerVolume")) or planes + flyback
    before = (count("frameNumberAcquisition") - 1) // averaged * channels if planes > 1 else 0
    fps = number("scanFrameRate", "acq.frameRate") / averaged / (planes if fast else 1)
    return Scan(
        channels,
        planes,
        1 if fast or planes == 1 else max(frames // averaged, 1),
        before,
        fps if fps and "frameTimestamps_sec" not in text else None,
    )


def _values(text: str, keys: tuple[str, ...]) -> list[float]:
    """The finite numbers of the first of these settings that has any, written as MATLAB or as JSON."""
    for key in keys:
        name = key.replace(".", r'(?:\.|"\s*:\s*\{[^{}]{0,4000}?")')
        found = re.search(rf'\b{name}"?[ \t]*[=:][ \t]*(\[[^\]]*\]|[\w.]+)', text)
        words = re.findall(r"true|false|\d{1,9}(?:\.\d+)?", found[1]) if found else []
        if words:
            return [float(word == "true") if word.isalpha() else float(word) for word in words]
    return []
