"""A recording of swimmers beside simulations on other scales."""

from dataclasses import replace

import numpy as np
import pytest

import colloidfp as cfp
from colloidfp.analysis.references import _named
from colloidfp.comparison.differences import mismatches
from colloidfp.comparison.verdict import compare_results
from colloidfp.results import Conditions, Result

# The bundled abp-L30 with a tenth of its lengths and three times its times.
SMALL = {
    "particles.radius_um": 1,
    "particles.speed_um_s": 0.4,
    "particles.diffusion_um2_s": 0.22 / 300,
    "particles.rotational_diffusion_per_s": 0.16 / 3,
    "traps.hexagon_spacing_um": 2,
    "target.distance_um": 3,
    "reset.return_time_s": 12,
    "simulation.max_time_s": 15_000,
}


def as_measured(changes, rate):
    made = cfp.simulate("abp-L30", rates_per_s=[rate], runs=500, seed=5, overrides=SMALL | changes, workers=1)
    return Result(
        curves=made.curves,
        optima=made.optima,
        conditions=made.conditions,
        arrivals=made.arrivals,
        label="the data",
    )


def test_a_scale_model_agrees_with_its_original_and_other_swimmers_do_not(tmp_path):
    paper = cfp.load_protocol("abp-L30")
    (tmp_path / "paper.toml").write_text(
        cfp.protocol.bundled_text("abp-L30")
        .replace("rates_per_s = [", "# [")
        .replace("runs = 10000", "runs = 500")
    )
    data = as_measured({}, 0.011)
    reference = _named(str(tmp_path / "paper.toml"), paper, data)
    assert reference.rates_per_s == pytest.approx([0.033])
    for found in compare_results(data, reference), cfp.compare(reference, data):
        assert (found.departs, found.mismatches) == (False, {})
        assert found.table["rate_per_s"].tolist() == pytest.approx([0.011] * 6)
        assert "its lengths times 0.1, its times 3" in found.sentence
    restless = compare_results(as_measured({"particles.rotational_diffusion_per_s": 0.5}, 0.011), reference)
    assert restless.departs
    assert restless.mismatches == {"swimming": "the persistence length over L is 0.267, against 2.5"}


def test_chemotactic_optima_are_given_on_the_recordings_scale():
    data = as_measured({}, 0.011)
    stated = Conditions.simulated(cfp.load_protocol("chemotactic-L2"))

    class Simulated(Result):
        def means_at(self, rates_per_s):
            return replace(super().means_at(rates_per_s), computed=True)

    optima = data.optima.assign(rate_per_s=0.02, status="resolved")
    found = compare_results(data, Simulated(curves=data.curves, optima=optima, conditions=stated))
    np.testing.assert_allclose(found.optima["reference_rate_per_s"], 0.02 * (2 / 0.16) / (3 / 0.4))
    assert found.mismatches["swimming"] == "the persistence length over L is 2.5, against 0.5"


def test_swimming_is_a_mismatch_only_beyond_its_errors():
    stated = Conditions.simulated(cfp.load_protocol("abp-L30"))

    def measured(sem):
        how = replace(stated.swimming, speed_um_s=np.full(6, 13.0), sem=np.outer([sem, 0, 0], [1] * 6))
        return replace(stated, swimming=how)

    assert mismatches(measured(1.0), stated) == {}
    assert mismatches(measured(0.1), stated)["swimming"].startswith("the speed in µm/s is 13, against 12")
    assert "do not swim" in mismatches(stated, replace(stated, swimming=None))["swimming"]
