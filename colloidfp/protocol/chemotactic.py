"""Keys of the autochemotactic model."""

from typing import Literal

from pydantic import Field

from .section import Section


class Chemotactic(Section):
    """``[particles]`` for autochemotactic searchers, which all start at the origin."""

    model: Literal["chemotactic"]
    count: int = Field(64, ge=1, le=10_000)
