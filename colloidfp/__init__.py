"""Rank-resolved first passage and optimal resetting rates for colloid experiments.

Each command of the ``colloidfp`` program is a function of the same name here. Editors and type checkers read
the imports below; at run time a name loads on first use, so that importing the package is instant.
"""

from typing import TYPE_CHECKING

from .version import __version__ as __version__

if TYPE_CHECKING:
    from . import exact as exact
    from .analysis.findings import Findings as Findings
    from .comparison.verdict import Comparison as Comparison
    from .curves import RankCurves as RankCurves
    from .errors import DataWarning as DataWarning
    from .errors import InputError as InputError
    from .errors import StatisticalWarning as StatisticalWarning
    from .fitting.interactions import Interactions as Interactions
    from .fitting.result import Fit as Fit
    from .io.tracks import read_tracks as read_tracks
    from .paper.reproduction import Reproduction as Reproduction
    from .planning.campaigns import Campaign as Campaign
    from .planning.plan import Plan as Plan
    from .protocol import Protocol as Protocol
    from .protocol import load_protocol as load_protocol
    from .recordings.diffusion import Diffusion as Diffusion
    from .recordings.free_tracks import diffusion as diffusion
    from .recordings.free_tracks import first_passage as first_passage
    from .reference import TheoryResult as TheoryResult
    from .renewal.prediction import Prediction as Prediction
    from .results import Conditions as Conditions
    from .results import Result as Result
    from .scheduling import Schedule as Schedule
    from .scheduling import plan_return as plan_return
    from .scheduling import read_schedule as read_schedule
    from .simulation.result import SimulationResult as SimulationResult
    from .tables import Arrivals as Arrivals
    from .workflows.analyze import analyze as analyze
    from .workflows.compare import compare as compare
    from .workflows.convert import convert as convert
    from .workflows.demo import demo as demo
    from .workflows.fit import fit as fit
    from .workflows.init import init as init
    from .workflows.interactions import interactions as interactions
    from .workflows.load import load as load
    from .workflows.optimum import optimum as optimum
    from .workflows.plan import plan as plan
    from .workflows.predict import predict as predict
    from .workflows.preview import Preview as Preview
    from .workflows.preview import preview as preview
    from .workflows.reproduce import reproduce as reproduce
    from .workflows.sample import sample as sample
    from .workflows.schedule import campaign as campaign
    from .workflows.schedule import schedule as schedule
    from .workflows.simulate import simulate as simulate
    from .workflows.theory import theory as theory
    from .workflows.track import track as track
else:
    from importlib import import_module

    _HOMES = {
        "Arrivals": "tables",
        "Campaign": "planning.campaigns",
        "Comparison": "comparison.verdict",
        "Conditions": "results",
        "DataWarning": "errors",
        "Diffusion": "recordings.diffusion",
        "Findings": "analysis.findings",
        "Fit": "fitting.result",
        "InputError": "errors",
        "Interactions": "fitting.interactions",
        "Plan": "planning.plan",
        "Prediction": "renewal.prediction",
        "Preview": "workflows.preview",
        "Protocol": "protocol",
        "RankCurves": "curves",
        "Reproduction": "paper.reproduction",
        "Result": "results",
        "Schedule": "scheduling",
        "SimulationResult": "simulation.result",
        "StatisticalWarning": "errors",
        "TheoryResult": "reference",
        "analyze": "workflows.analyze",
        "campaign": "workflows.schedule",
        "compare": "workflows.compare",
        "convert": "workflows.convert",
        "demo": "workflows.demo",
        "diffusion": "recordings.free_tracks",
        "first_passage": "recordings.free_tracks",
        "fit": "workflows.fit",
        "init": "workflows.init",
        "interactions": "workflows.interactions",
        "load": "workflows.load",
        "load_protocol": "protocol",
        "optimum": "workflows.optimum",
        "plan": "workflows.plan",
        "plan_return": "scheduling",
        "predict": "workflows.predict",
        "preview": "workflows.preview",
        "read_schedule": "scheduling",
        "read_tracks": "io.tracks",
        "reproduce": "workflows.reproduce",
        "sample": "workflows.sample",
        "schedule": "workflows.schedule",
        "simulate": "workflows.simulate",
        "theory": "workflows.theory",
        "track": "workflows.track",
    }
    __all__ = ["__version__", *sorted(_HOMES)]

    def __getattr__(name: str) -> object:
        if name == "exact":
            return import_module(".exact", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)

    def __dir__() -> list[str]:
        return [*__all__, "exact"]
