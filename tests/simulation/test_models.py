"""A new model needs its own module and one registration."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import colloidfp as cfp
from colloidfp.protocol.particles import TABLES, Abp
from colloidfp.simulation import models
from colloidfp.simulation.sweep import Sweep
from tests.simulation import toy

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*no mean at rate 0"),
    pytest.mark.usefixtures("blank_figures"),
]

RATES = [0.025, 0.05, 0.1, 0.2, 0.4]


@pytest.fixture
def protocol(tmp_path, monkeypatch):
    monkeypatch.setattr(models, "_REGISTERED", {})
    models.register_model(toy.MODEL)
    path = tmp_path / "toy.toml"
    path.write_text('[particles]\nModel = "Jumpers"\njump_time_s = 3\n[target]\ndistance_um = 1\n')
    yield cfp.load_protocol(path)
    del TABLES["jumpers"]


def test_its_keys_homes_and_reset_defaults_are_its_own(protocol):
    assert (protocol.count, protocol.reset.scope, protocol.particles.jump_time_s) == (3, "local", 3)
    assert cfp.Protocol.model_validate(protocol.model_dump(mode="json")).particles == protocol.particles
    built = cfp.Protocol(particles=toy.Jumpers(), target={"distance_um": 1})
    assert cfp.load_protocol(built, {"particles.count": 5}).count == 5
    with pytest.raises(cfp.InputError, match="did you mean 'jump_time_s'"):
        cfp.load_protocol(protocol, {"particles.jump_time": 1})
    with pytest.raises(cfp.InputError, match='"chemotactic" or "jumpers"'):
        cfp.load_protocol(protocol, {"particles.model": "leapers"})


def test_it_simulates_saves_resumes_and_compares(protocol, tmp_path, monkeypatch):
    full, control = tmp_path / "full", tmp_path / "control"
    fresh = cfp.simulate(protocol, rates_per_s=RATES, runs=1000, workers=1)
    cfp.simulate(protocol, rates_per_s=RATES, runs=500, output=full, workers=2)
    computed, compute = [], Sweep.compute
    monkeypatch.setattr(Sweep, "compute", lambda self, chunk: computed.append(chunk) or compute(self, chunk))
    resumed = cfp.simulate(protocol, rates_per_s=RATES, runs=1000, output=full, workers=2)
    assert [chunk.number for chunk in computed] == [1] * len(RATES)
    assert resumed.arrivals.table.equals(fresh.arrivals.table)

    first = resumed.curves.table.query("rank == 1")
    assert (
        np.abs(first["mean_s"] - toy.mean_s(protocol, first["rate_per_s"], False) / 3) < 4 * first["sem_s"]
    ).all()
    with pytest.raises(cfp.InputError, match=r"particles\.jump_time_s was 3"):
        cfp.simulate(protocol, rates_per_s=RATES, output=full, overrides={"particles.jump_time_s": 4})

    cfp.simulate(protocol, control=True, rates_per_s=RATES, runs=1000, output=control)
    table = cfp.compare(full, control).table
    assert len(table) == 3 * len(RATES)
    assert (np.abs(table["ratio"] - 0.5) < 4 * 0.5 * np.sqrt(2 / 1000)).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [({"trajectories": 1}, "gives none"), ({"overrides": {"simulation.camera_sampling": True}}, "no camera")],
)
def test_what_it_does_not_offer_is_refused(protocol, options, words):
    with pytest.raises(cfp.InputError, match=words):
        cfp.simulate(protocol, rates_per_s=RATES, runs=500, **options)


def test_a_bundled_model_cannot_be_replaced():
    with pytest.raises(cfp.InputError, match="bundled"):
        models.register_model(replace(toy.MODEL, keys=Abp))


def test_reading_a_protocol_imports_no_kernel():
    script = (
        "import sys, colloidfp.protocol as p; [p.load_protocol(name).reset.law for name in p.bundled_names()];"
        "assert not {'numba', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
