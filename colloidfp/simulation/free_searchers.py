"""Random epochs and runs of non-interacting Brownian searchers, drawn without time steps."""

from dataclasses import dataclass

import numpy as np

from ..renewal.pool import Pool
from ..system.waits import WaitLaw

_BLOCK = 200_000  # passages drawn at a time: enough to hide the loop, and few enough for the cache


@dataclass(frozen=True, eq=False)
class FreeSearchers:
    """Searchers at given distances from the line, which include any shift for a camera's frame rate."""

    distances_um: np.ndarray
    diffusion_um2_s: float

    def passages(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """First-passage times without resets, d^2 / (2 D Z^2) for normal Z, of shape (*shape, N)."""
        normal = rng.standard_normal((*shape, len(self.distances_um)))
        return self.distances_um**2 / (2 * self.diffusion_um2_s * np.maximum(normal**2, 1e-200))

    def epochs(self, duration_s: np.ndarray, rng: np.random.Generator) -> Pool:
        """Draw free epochs of these durations."""
        return Pool.of_line(duration_s, self.passages(duration_s.shape, rng))

    def runs(
        self,
        rate_per_s: float,
        waits: WaitLaw,
        scope: str,
        runs: int,
        limit_s: float,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw runs that stop at `limit_s`: each particle's time and whether it arrived, shape (runs, N)."""
        if rate_per_s == 0:
            time_s = self.passages((runs,), rng)
        elif scope == "global":
            time_s = self._shared_clock(rate_per_s, waits, runs, limit_s, rng)
        else:
            alone = (FreeSearchers(distance[None], self.diffusion_um2_s) for distance in self.distances_um)
            time_s = np.hstack([one._shared_clock(rate_per_s, waits, runs, limit_s, rng) for one in alone])
        return np.minimum(time_s, limit_s), time_s <= limit_s

    def _shared_clock(
        self, rate_per_s: float, waits: WaitLaw, runs: int, limit_s: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Add epochs to the unfinished runs, more at a time as fewer remain."""
        time_s = np.full((runs, len(self.distances_um)), np.inf)
        clock_s, going, epochs = np.zeros(runs), np.arange(runs), 1
        while len(going):
            epochs = int(np.clip(_BLOCK // time_s[going].size, 1, 2 * epochs))
            wait_s = waits.draw(rate_per_s, (epochs, len(going)), rng)
            end_s = clock_s[going] + np.cumsum(wait_s, axis=0)
            passage_s = self.passages(wait_s.shape, rng)
            arrival_s = np.where(
                passage_s < wait_s[..., None], (end_s - wait_s)[..., None] + passage_s, np.inf
            )
            time_s[going], clock_s[going] = np.minimum(time_s[going], arrival_s.min(axis=0)), end_s[-1]
            going = going[np.isinf(time_s[going]).any(axis=1) & (end_s[-1] < limit_s)]
        return time_s
