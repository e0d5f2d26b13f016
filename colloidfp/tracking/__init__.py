"""From frames to tracks."""

from .linking import link_features

__all__ = ["link_features"]
