"""Rank-resolved first passage and optimal resetting rates for colloid experiments.

Each command of the ``colloidfp`` program is a function of the same name here. Names load on first use, so
that importing the package is instant.
"""

from importlib import import_module
from typing import Any

from .version import __version__

_WORKFLOWS = (
    "analyze", "compare", "convert", "demo", "init", "optimum", "plan", "predict", "preview", "reproduce",
    "schedule", "simulate", "theory", "track",
)  # fmt: skip
_HOMES = {name: f"workflows.{name}" for name in _WORKFLOWS} | {
    "Arrivals": "tables",
    "DataWarning": "errors",
    "InputError": "errors",
    "Protocol": "protocol",
    "RankCurves": "curves",
    "StatisticalWarning": "errors",
    "campaign": "workflows.schedule",
    "diffusion": "recordings.free_tracks",
    "first_passage": "recordings.free_tracks",
    "load_protocol": "protocol",
    "plan_return": "scheduling",
    "read_schedule": "scheduling",
    "read_tracks": "io.tracks",
}

__all__ = ["__version__", *sorted(_HOMES)]


def __getattr__(name: str) -> Any:
    if name == "exact":
        return import_module(".exact", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "exact"]
