"""Keys that a later release adds, planted as subclasses, against a sweep stored without them."""

import shutil
from pathlib import Path
from typing import ClassVar

import pytest

from colloidfp import InputError, Protocol, load_protocol
from colloidfp.protocol.particles import TABLES, Colloids
from colloidfp.protocol.settings import Simulation, Tracking
from colloidfp.simulation.sweep import Sweep, run_sweep
from colloidfp.system.reset import Reset
from colloidfp.system.section import Section

V1 = Path(__file__).parents[2] / "stored" / "v1"


class Flow(Section):
    speed_um_s: float = 1.0


class LaterColloids(Colloids):
    reset_defaults: ClassVar = {"lag_s": 3.0}
    charge: float = 0.0
    sizes: tuple[float, ...] = (1.0,)
    range_um: float | None = 2.0
    flow: Flow | None = None


class LaterReset(Reset):
    lag_s: float = 0.0


class LaterSimulation(Simulation):
    order: int | None = None


class LaterTracking(Tracking):
    sharpen: bool = False


class LaterProtocol(Protocol):
    reset: LaterReset = LaterReset()
    simulation: LaterSimulation = LaterSimulation()
    tracking: LaterTracking = LaterTracking()
    wind: Flow = Flow(speed_um_s=0.0)


def later_sweep(monkeypatch, **changes):
    keys = load_protocol(V1 / "protocol.toml", {"reset.rates_per_s": [0.05], "simulation.runs": 5})
    keys = keys.model_dump(exclude_unset=True)
    with monkeypatch.context() as patch:
        patch.setitem(TABLES, "colloids", LaterColloids)
        tables = {name: keys.get(name, {}) | table for name, table in changes.items()}
        return Sweep.plan(LaterProtocol.model_validate(keys | tables), control=True)


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setattr(Sweep, "compute", lambda *_: pytest.fail("a stored chunk was run again"))
    return shutil.copytree(V1 / "sweep", tmp_path / "sweep")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"particles": {"charge": 0, "sizes": [1]}, "reset": {"lag_s": 3}},
        {"tracking": {"sharpen": True}, "schedule": {"tick_s": 0.1}, "camera": {"fps": 5, "flip_x": True}},
    ],
)
def test_defaults_and_keys_that_no_chunk_depends_on_do_not_matter(stored, monkeypatch, changes):
    assert len(run_sweep(later_sweep(monkeypatch, **changes), output=stored)) == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"particles": {"charge": 1}}, "particles.charge was 0.0 and is now 1.0"),
        ({"particles": {"range_um": None}}, "range_um was 2.0 and is now unset"),
        ({"particles": {"flow": {}}}, "particles.flow.speed_um_s was unset"),
        ({"reset": {"lag_s": 0}}, "reset.lag_s was 3.0 and is now 0.0"),
        ({"simulation": {"order": 2}}, "simulation.order was unset"),
        ({"wind": {"speed_um_s": 1}}, "wind.speed_um_s was 0.0"),
    ],
)
def test_a_new_key_away_from_its_default_is_refused(stored, monkeypatch, changes, words):
    with pytest.raises(InputError, match=words):
        run_sweep(later_sweep(monkeypatch, **changes), output=stored)


@pytest.mark.parametrize(
    ("first", "then", "words"),
    [
        ({"particles": {"charge": 1}}, {}, "charge was 1.0"),
        ({"particles": {"range_um": None}}, {}, "range_um was unset"),
        ({"particles": {"flow": {}}}, {}, "speed_um_s was 1.0"),
        (
            {"simulation": {"camera_sampling": True}},
            {"simulation": {"camera_sampling": True}, "camera": {"fps": 5}},
            "fps",
        ),
    ],
)
def test_a_stored_value_is_held_to(tmp_path, monkeypatch, first, then, words):
    run_sweep(later_sweep(monkeypatch, **first), output=tmp_path)
    assert run_sweep(later_sweep(monkeypatch, **first), output=tmp_path)
    with pytest.raises(InputError, match=words):
        run_sweep(later_sweep(monkeypatch, **then), output=tmp_path)
