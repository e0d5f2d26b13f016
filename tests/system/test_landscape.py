"""A landscape in a protocol, in a record, and averaged over the symmetry of the traps."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tomli_w

from colloidfp.comparison.differences import mismatches
from colloidfp.errors import InputError
from colloidfp.protocol import bundled_text, load_protocol
from colloidfp.renewal.symmetry import symmetry_operations
from colloidfp.results import Conditions
from colloidfp.simulation.sweep.settings import changes, settings_of
from colloidfp.system.landscape import Landscape

PLAIN = load_protocol("colloids-L3")


def with_table(keys):
    return load_protocol(PLAIN, {"particles.landscape": keys})


def rough():
    rng = np.random.default_rng(0)
    return Landscape(
        np.array([-3, 0, 1e-5, 4]), np.array([-1.0, 2, 5]), rng.normal(0, 0.01, (2, 4, 3, 2)), np.array([np.inf, 2.5]),
        rng.uniform(0.8, 1.2, (4, 3)), np.array([0, 1.0]), np.array([1.5, 1]),
    )  # fmt: skip


def assert_same(one, other):
    for name, values in vars(one).items():
        np.testing.assert_allclose(getattr(other, name), values, rtol=5e-4, err_msg=name)


def test_it_comes_back_from_a_protocol_file(tmp_path):
    file = tmp_path / "model.toml"
    table = tomli_w.dumps({"particles": {"landscape": rough().as_keys()}})
    file.write_text(bundled_text("colloids-L3") + table, encoding="utf-8")
    assert_same(rough(), Conditions.simulated(load_protocol(file)).landscape)


def test_it_comes_back_from_a_record_and_an_old_record_has_none():
    stated = replace(Conditions.simulated(PLAIN), landscape=rough(), flow_swing_um_s=0.01, hidden_um=0.03)
    settings = json.loads(json.dumps(stated.as_settings(), allow_nan=False)) | {"returns": {}}
    restored = Conditions.measured(PLAIN, settings)
    assert_same(rough(), restored.landscape)
    assert (restored.flow_swing_um_s, restored.hidden_um) == (0.01, 0.03)
    for name in "landscape", "flow_swing_um_s", "hidden_um":
        del settings[name]
    old = Conditions.measured(PLAIN, settings)
    assert (old.landscape, old.flow_swing_um_s, old.hidden_um) == (None, 0, 0)


def test_what_has_no_effect_is_left_out():
    aged = replace(rough(), drift_um_s=np.zeros((2, 4, 3, 2)), by_place=np.ones((4, 3)))
    assert aged.as_keys() == {"age_s": [0, 1], "diffusion_by_age": [1.5, 1]}
    assert Landscape.from_keys({}).as_keys() == {}
    assert Conditions.simulated(with_table({})).landscape is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"x_um": [0, 0]}, "x_um must increase"),
        ({"age_s": [0, 1]}, "0 values for 2 in age_s"),
        (
            {"x_um": [0, 1], "drift": [{"y_um_s": [[0, 1]]}]},
            "drift.0.y_um_s does not match .* each of the 2 in x_um",
        ),
        ({"diffusion_by_place": [[0]]}, "diffusion_by_place.0.0: .* 0.01"),
        ({"drift": [{"x_um_s": [[np.nan]]}]}, "finite"),
        ({"drift": [{"fade_s": 0}]}, "fade_s"),
        (
            {"x_um": list(range(500)), "y_um": list(range(401)), "diffusion_by_place": [[1] * 401] * 500},
            "fewer nodes",
        ),
    ],
)
def test_a_bad_table_is_refused(keys, message):
    with pytest.raises(InputError, match=f"colloids-L3.*landscape.*{message}"):
        with_table(keys)


def test_a_sweep_resumes_only_in_the_same_landscape():
    other = with_table(rough().as_keys())
    stored = json.loads(json.dumps(settings_of(other)))
    assert not any("landscape" in key for key in settings_of(PLAIN))
    assert not changes(stored, settings_of(other), other)
    assert changes(stored, settings_of(PLAIN), PLAIN)
    assert changes(settings_of(PLAIN), settings_of(other), other)


def test_a_comparison_names_a_landscape_on_one_side():
    plain, other = Conditions.simulated(PLAIN), Conditions.simulated(with_table(rough().as_keys()))
    assert list(mismatches(plain, other)) == list(mismatches(other, plain)) == ["landscape"]
    assert not mismatches(other, other)


def test_symmetrising_shares_one_well_among_the_traps_and_keeps_its_depth():
    """The hexagon is off the origin. Interpolation alone would make the wells 3% shallower."""
    homes_um, nodes = PLAIN.homes_um - [1, 0.5], np.arange(-7, 7.1, 0.25)
    offsets = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1) - homes_um[:, None, None]
    bumps = np.exp(-(offsets**2).sum(axis=-1) / 0.72)
    pulls = -offsets * bumps[..., None]
    drifts = np.array([pulls[0], np.full_like(pulls[0], 0.1)])
    one = replace(rough(), x_um=nodes, y_um=nodes, drift_um_s=drifts, by_place=1 + bumps[0])
    operations = symmetry_operations(homes_um, PLAIN.target)
    shared = one.symmetrised(operations)
    assert len(operations) == 12
    for found, true in (shared.drift_um_s[0], pulls.mean(axis=0)), (shared.by_place - 1, bumps.mean(axis=0)):
        assert (found * true).sum() / (true**2).sum() == pytest.approx(1, abs=0.005)
        assert np.abs(found - true).max() < 0.02 * true.max()
    assert np.abs(shared.drift_um_s[1]).max() < 1e-12


def test_symmetrising_keeps_a_landscape_of_age_alone():
    aged = Landscape.from_keys({"age_s": [0, 1], "diffusion_by_age": [1.5, 1]})
    assert_same(aged, aged.symmetrised(symmetry_operations(PLAIN.homes_um, PLAIN.target)))
