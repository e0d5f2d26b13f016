"""Keys of the active Brownian model."""

from typing import Literal

from .section import Positive, Section


class Abp(Section):
    """``[particles]`` for active Brownian particles."""

    model: Literal["abp"]
    radius_um: Positive = 10.0
