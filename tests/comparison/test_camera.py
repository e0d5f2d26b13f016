"""Free particles at one frame a second, against references that have no camera and so miss no crossing."""

import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp
from tests.plain import TRIANGLE, write_experiment

pytestmark = pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")

RATE, D, LINE_UM, RUNS = 0.1, 0.3, 2.0, 1500


def filmed_arrivals(rng):
    """Each particle's first frame past the line. A reset at any moment of a frame sends all of them home."""
    homes = np.array(TRIANGLE)[:, 0]
    x, time_s, frame = np.tile(homes, (RUNS, 1)), np.full((RUNS, 3), np.inf), 0
    while np.isinf(time_s).any():
        frame += 1
        since_s = rng.exponential(1 / RATE, (RUNS, 1))
        x = np.where(since_s < 1, homes, x) + np.sqrt(2 * D * since_s.clip(max=1)) * rng.normal(size=x.shape)
        time_s[(x >= LINE_UM) & np.isinf(time_s)] = frame
    return pd.DataFrame(np.sort(time_s), columns=["T1", "T2", "T3"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("camera")
    protocol = write_experiment(folder, [], fps=1.0)
    text = protocol.read_text().replace("[particles]", f"[particles]\ndiffusion_um2_s = {D}")
    protocol.write_text(text + f'[[recordings]]\npath = "times.csv"\nrate_per_s = {RATE}\n')
    filmed_arrivals(np.random.default_rng(0)).to_csv(folder / "times.csv", index=False)
    cfp.theory([1.0, 3.0, 2.0], D, "global", output=folder / "theory")
    control = cfp.simulate(protocol, control=True, rates_per_s=RATE, runs=2 * RUNS, seed=1, workers=1)
    control.save(folder / "control", report=False)
    references = {"analysis.references": ["theory", "control"]}
    cfp.analyze(protocol, folder / "data", overrides=references, report=False)
    return folder


def assert_alike(found):
    assert found.mismatches == {}
    assert found.p_value > 0.003
    assert found.table["deviation"].abs().max() < 3


@pytest.mark.parametrize("name", ["theory", "control"])
def test_a_reference_is_seen_through_the_recordings_camera(folder, name):
    unseen = cfp.compare(cfp.load(folder / "data").arrivals, folder / name)
    assert unseen.table["deviation"].min() > 5
    assert_alike(cfp.compare(folder / "data", folder / name))
    assert_alike(cfp.compare(folder / name, folder / "data"))


def test_so_are_the_references_of_an_analysis_and_their_optima(folder):
    _, theory, control = cfp.load(folder / "data").comparisons
    assert_alike(theory)
    assert_alike(control)
    filmed = cfp.theory([1.0, 3.0, 2.0], D, "global", fps=1.0).optima["rate_per_s"]
    assert theory.optima["reference_rate_per_s"].to_numpy() == pytest.approx(filmed, rel=1e-3)


def test_a_camera_that_was_stated_is_kept_and_named(folder):
    other = cfp.theory([1.0, 3.0, 2.0], D, "global", fps=30.0)
    assert set(cfp.compare(folder / "data", other).mismatches) == {"frame rate"}
