"""Plain trackpy: Crocker and Grier's centroids in every frame. It is used only for ``method = "trackpy"``."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..io.movies.reader import MovieReader
from ..io.movies.source import Warn
from .preprocessing import cleaned
from .scene import first_seeds, take_samples
from .settings import Settings


class Locator:
    """Locates features, with the polarity, mask and threshold found from sampled frames unless overridden.

    Frames are scaled by the contrast of the first sample, so that the bit depth makes no difference. Masses
    are given in the movie's own grey levels.
    """

    def __init__(self, movie: MovieReader, settings: Settings, warn: Warn) -> None:
        taken = take_samples(movie, settings, warn)
        options, samples = settings.options, taken.images
        bright = first_seeds(samples, settings, movie.name)[0].bright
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

    def features(self, frames: Iterable[tuple[int, np.ndarray]]) -> dict[str, np.ndarray]:
        """Return the features of numbered frames, as columns frame, x and y."""
        rows = [np.empty((0, 3))]
        for number, image in frames:
            found = self._locate(cleaned(self._view(image), self._ignored, self._diameter_px))
            xy_px = self._view.to_frame(found[["x", "y"]].to_numpy(float))
            rows.append(np.column_stack([np.full(len(xy_px), number), xy_px]))
        frame, x, y = np.concatenate(rows).T
        return {"frame": frame.astype(np.int64), "x": x, "y": y}
