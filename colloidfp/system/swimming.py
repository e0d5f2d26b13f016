"""How self-propelled particles swim."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np


@dataclass(frozen=True, eq=False)
class Swimming:
    """Active Brownian particles: each moves along its heading, which diffuses and may turn steadily.

    Attributes
    ----------
    speed_um_s, rotational_diffusion_per_s, angular_speed_per_s
        Of the particle that starts from each trap, shape (N,). Turning from +x toward +y is positive.
    heading
        The mean unit vector of the headings that a release gives afresh, in the protocol's axes; 0 if they are random.
    survival
        How much of a heading is left after a transport: the mean cosine of its change, any steady turning aside.
    sem
        The standard errors of the first three, shape (3, N), if they were measured.
    alignment
        How much of a heading at release lies along the drag that came before; negative if against it.
    release_sem
        The standard errors of either part of `heading`, of `survival` and of `alignment`, if they were measured.
    """

    OF_EACH: ClassVar = ("speed_um_s", "rotational_diffusion_per_s", "angular_speed_per_s")

    speed_um_s: np.ndarray
    rotational_diffusion_per_s: np.ndarray
    angular_speed_per_s: np.ndarray
    heading: tuple[float, float] = (0.0, 0.0)
    survival: float = 0.0
    sem: np.ndarray | None = None
    alignment: float = 0.0
    release_sem: np.ndarray | None = None

    @property
    def symmetric(self) -> bool:
        """Whether all swim alike and favour no direction or sense, so that the traps' symmetries hold."""
        unequal = np.ptp(self.speed_um_s) or np.ptp(self.rotational_diffusion_per_s)
        return not (unequal or self.angular_speed_per_s.any() or any(self.heading))

    @property
    def diffusion_um2_s(self) -> np.ndarray:
        """What swimming adds to each particle's D over long times."""
        turning = self.rotational_diffusion_per_s
        return self.speed_um_s**2 * turning / (2 * (turning**2 + self.angular_speed_per_s**2))
