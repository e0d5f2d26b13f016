"""What the model "abp" means for a lab's swimmers, and for the paper's."""

import json

import numpy as np
import pytest

import colloidfp as cfp
from colloidfp.protocol.particles import swimming_keys
from colloidfp.results.conditions import Conditions
from colloidfp.system.reset import Reset
from colloidfp.system.swimming import Swimming

LISTED = [{"path": "tracks.csv", "rate_per_s": 0.1}]


def swimmers(**keys):
    return cfp.Protocol(
        particles={"model": "abp", **keys},
        traps={"positions_um": [[0, 0], [-30, 0]]},
        target={"distance_um": 3},
    )


def test_recorded_swimmers_take_nothing_from_the_paper_in_any_copy():
    paper = swimmers(radius_um=1)
    assert (paper.reset.scope, paper.reset.return_time_s, paper.colloids.diffusion_um2_s) == (
        "local",
        4,
        0.22,
    )
    recorded = cfp.load_protocol(paper, {"recordings": LISTED})
    for copy in (
        recorded,
        cfp.load_protocol(recorded, {"recordings": []}),
        cfp.Protocol.model_validate(
            recorded.model_dump(mode="json", exclude_none=True, exclude={"recordings"})
        ),
    ):
        assert dict(copy.reset) == dict(Reset())
        assert copy.colloids.diffusion_um2_s is None
        assert copy.colloids.swimming is None
        assert not copy.colloids.hydrodynamics
    assert cfp.load_protocol(recorded, {"particles.model": "colloids"}).colloids.hydrodynamics


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"recorded": True}, "radius_um is missing"),
        ({"own_speed_um_s": [1, 2, 3]}, "own_speed_um_s has 3 values for 2 traps"),
        ({"release_heading": [1, 1]}, "at most 1"),
        ({"hydrodynamics": True}, "no wall model"),
    ],
)
def test_impossible_swimmers_are_refused(keys, message):
    with pytest.raises(cfp.InputError, match=message):
        swimmers(**keys)


def test_swimming_comes_back_from_its_keys_and_from_a_record():
    given = Swimming(np.array([1.0, 2.0]), np.array([0.2, 0.2]), np.array([0.0, -0.1]), (0.3, -0.4), 0.25)
    protocol = swimmers(radius_um=1, diffusion_um2_s=0.1, **swimming_keys(given))
    stated = Conditions.simulated(protocol)
    stored = json.loads(json.dumps(stated.as_settings() | {"returns": {}}))
    for conditions in stated, Conditions.measured(protocol, stored):
        assert conditions.diffusion_um2_s == 0.1
        np.testing.assert_equal(vars(conditions.swimming), vars(given))
