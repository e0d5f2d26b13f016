"""Plain trackpy: `locate` in every frame. It suits crowds of particles that differ in focus."""

import numpy as np
import pandas as pd
import trackpy

from .settings import Settings
from .survey import as_float


class Locator:
    """Locates features, with the polarity, mask and threshold found from sampled frames unless overridden.

    Frames are scaled by the contrast of the first sample, so that the bit depth makes no difference. Masses
    are given in the movie's own grey levels.
    """

    def __init__(self, samples: list[np.ndarray], bright: bool, settings: Settings) -> None:
        options = settings.options
        self.mask_px = (options.mask_px or max(11, round(settings.diameter_px))) // 2 * 2 + 1
        self._separation_px = min(self.mask_px + 1, max(7.0, 0.8 * settings.diameter_px))
        self._sign = 1.0 if bright else -1.0
        self._scale = max(float(np.ptp(sample)) for sample in samples) or 1.0
        self.min_mass = options.min_mass or 0.0
        if options.min_mass is None:
            mass = np.concatenate(
                [self._locate(sample)["mass"] for sample in samples[:: len(samples) // 3 + 1]]
            )
            if len(mass):  # weighted, so that the many faint features of noise do not set the scale
                typical = np.quantile(mass, 0.5, weights=mass**2, method="inverted_cdf")
                self.min_mass = options.min_contrast * float(typical)
        self._frames: list[int] = []
        self._found: list[np.ndarray] = []

    def _locate(self, image: np.ndarray) -> pd.DataFrame:
        scaled = as_float(image) * np.float32(self._sign / self._scale)
        scaled -= scaled.min()
        if not scaled.any():
            return pd.DataFrame({"x": [], "y": [], "mass": []})
        features = trackpy.locate(
            scaled,
            self.mask_px,
            minmass=self.min_mass / self._scale,
            separation=self._separation_px,
            characterize=False,
        )
        return features.assign(mass=features["mass"] * self._scale)

    def add(self, frame_number: int, image: np.ndarray) -> None:
        """Locate the features of the next frame."""
        self._frames.append(frame_number)
        self._found.append(self._locate(image)[["x", "y"]].to_numpy(float))

    def drain(self) -> dict[str, np.ndarray]:
        """Return the features since the last call, as columns frame, x and y."""
        xy = np.concatenate([np.empty((0, 2)), *self._found])
        frame = np.repeat(np.array(self._frames, np.int64), [len(found) for found in self._found])
        self._frames, self._found = [], []
        return {"frame": frame, "x": xy[:, 0], "y": xy[:, 1]}

    def state(self) -> dict[str, np.ndarray]:
        """Frames are independent, so there is nothing to keep."""
        return {}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        """See `state`."""
