"""Plain trackpy: `locate` in every frame. It is used only on request."""

import copy

import numpy as np
import pandas as pd

from ..io.movies.reader import MovieReader
from ..io.movies.source import Warn
from .cleaning import cleaned
from .settings import Settings
from .store import Arrays
from .survey import Samples, first_seeds, take_samples


class Locator:
    """Locates features, with the polarity, mask and threshold found from sampled frames unless overridden.

    Frames are scaled by the contrast of the first sample, so that the bit depth makes no difference. Masses
    are given in the movie's own grey levels.
    """

    def __init__(self, taken: Samples, bright: bool, settings: Settings) -> None:
        options, samples = settings.options, taken.images
        self._view, self._ignored, self._diameter_px = taken.view, taken.ignored, settings.diameter_px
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

    @classmethod
    def learn(cls, movie: MovieReader, settings: Settings, warn: Warn) -> "Locator":
        """Take the settings that the user left open from a movie."""
        samples = take_samples(movie, settings, warn)
        return cls(
            samples, first_seeds(samples.images, settings.diameter_px, settings, movie.name).bright, settings
        )

    def fresh(self) -> "Locator":
        """Return a locator with the same settings, which has seen no frame."""
        other = copy.copy(self)
        other._frames, other._found = [], []
        return other

    def _locate(self, image: np.ndarray) -> pd.DataFrame:
        import trackpy  # half a second, which the default tracker is spared

        scaled = image * np.float32(self._sign / self._scale)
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

    def add(self, frame_number: int, image: np.ndarray, elapsed: int = 1) -> None:
        """Locate the features of the next frame."""
        features = self._locate(cleaned(self._view(image), self._ignored, self._diameter_px))
        self._frames.append(frame_number)
        self._found.append(self._view.to_frame(features[["x", "y"]].to_numpy(float)))

    def rows(self) -> Arrays:
        """Return the features so far, as columns frame, x and y."""
        xy = np.concatenate([np.empty((0, 2)), *self._found])
        frame = np.repeat(np.array(self._frames, np.int64), [len(found) for found in self._found])
        return {"frame": frame, "x": xy[:, 0], "y": xy[:, 1]}
