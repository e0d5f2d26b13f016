"""Results in memory go wherever their folders do, and come back from a folder as they were."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp

SAMPLE = Path(__file__).parents[2] / "sample_data"
TRACKS, LOG = SAMPLE / "synthetic-tracks.csv", SAMPLE / "synthetic-resets.csv"
ONE_TABLE = {
    "particles.diffusion_um2_s": 0.164,
    "recordings": [{"path": TRACKS.name, "rate_per_s": 0.05, "reset_log": LOG.name}],
}
RATES = [0.01, 0.02, 0.03, 0.05]

pytestmark = [
    pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning"),
    pytest.mark.usefixtures("blank_figures"),
]


@pytest.fixture(scope="module")
def made():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        protocol = cfp.load_protocol(SAMPLE / "protocol.toml", ONE_TABLE)
        results = {
            "analyze": cfp.analyze(protocol),
            "predict": cfp.predict(protocol),
            "theory": cfp.theory(protocol, 0.164),
            "simulate": cfp.simulate(protocol, control=True, rates_per_s=RATES, runs=100, trajectories=1),
        }
        return results | {"compare": cfp.compare(results["analyze"], results["theory"])}


def same(first, second):
    pd.testing.assert_frame_equal(first, second, check_dtype=False, check_index_type=False)


@pytest.mark.parametrize("name", ["analyze", "predict", "theory", "simulate"])
def test_a_result_comes_back_from_its_folder_and_saves_again(made, name, tmp_path):
    result = made[name]
    loaded = cfp.load(result.save(tmp_path / "first", report=False))
    assert type(loaded) is type(result) and isinstance(loaded, cfp.Result)
    assert loaded.warnings == result.warnings
    for table in ("optima", "ranks"):
        same(getattr(loaded, table), getattr(result, table).reset_index(drop=True))
    same(loaded.curves.table, result.curves.table)
    assert np.array_equal(loaded.conditions.distances_um, result.conditions.distances_um)
    assert len(repr(loaded).splitlines()) == 8 and loaded.plot().lines
    loaded.save(tmp_path / "second")
    for file in (tmp_path / "first").rglob("*.csv"):
        same(pd.read_csv(tmp_path / "second" / file.relative_to(tmp_path / "first")), pd.read_csv(file))


@pytest.mark.parametrize("name", ["predict", "theory", "simulate"])
def test_memory_and_folders_compare_alike(made, name, tmp_path):
    pair = made["analyze"], made[name]
    folders = [result.save(tmp_path / str(index), report=False) for index, result in enumerate(pair)]
    in_memory, from_folders = cfp.compare(*pair), cfp.compare(*folders)
    assert 0 < in_memory.p_value == from_folders.p_value
    same(in_memory.table, from_folders.table)
    assert any("same data" in text for text in in_memory.warnings) == (name == "predict")


def test_a_comparison_comes_back(made, tmp_path):
    loaded = cfp.load(made["compare"].save(tmp_path))
    assert (repr(loaded), loaded.p_value) == (made["compare"].sentence, made["compare"].p_value)
    assert (tmp_path / "report.html").exists()


def test_the_theory_of_a_protocol_matches_its_analysis_and_its_simulation(made):
    assert not made["compare"].mismatches.keys() & {"frame rate", "reset protocol"}
    bundled = cfp.load_protocol("colloids-L4")
    same(cfp.theory(bundled).optima, cfp.theory(bundled.distances_um, 0.164, "global").optima)
    with pytest.raises(cfp.InputError, match="needs returns to the own trap"):
        cfp.theory(bundled, overrides={"reset.return_to": "nearest"})


def test_optimum_takes_a_result_as_it_takes_its_folder(made, tmp_path):
    same(cfp.optimum(made["simulate"]), cfp.optimum(made["simulate"].save(tmp_path, report=False)))


def test_a_table_in_memory_gives_what_its_file_does(made):
    tracks = pd.read_csv(TRACKS).set_index("frame", drop=False)
    found = cfp.analyze(SAMPLE / "protocol.toml", tracks=tracks, rate_per_s=0.05, reset_log=pd.read_csv(LOG))
    same(found.curves.table, made["analyze"].curves.table)


def test_the_record_holds_no_checksum_of_a_file_that_changed_before_saving(tmp_path):
    protocol = Path(shutil.copy(SAMPLE / "protocol.toml", tmp_path))
    result = cfp.theory(protocol, 0.164, rates_per_s=0.05)
    protocol.write_text("# edited\n")
    with pytest.warns(cfp.DataWarning, match="has changed since it was read"):
        result.save(tmp_path / "out")
    assert cfp.load(tmp_path / "out").record.inputs[0].sha256 is None


@pytest.mark.parametrize(
    ("call", "argument"),
    [
        (lambda: cfp.compare(pd.DataFrame(), "x"), "result"),
        (lambda: cfp.optimum([1, 2]), "ranks"),
        (lambda: cfp.load(3), "folder"),
        (lambda: cfp.analyze("colloids-L4", pd.DataFrame()), "output"),
        (lambda: cfp.analyze("colloids-L4", tracks=pd.DataFrame()), "rate_per_s"),
        (lambda: cfp.theory([1.0]), "diffusion_um2_s"),
        (lambda: cfp.plan("colloids-L4", 7, 1), "rank"),
        (lambda: cfp.predict("colloids-L4", rates_per_s=[-1]), "rates_per_s"),
        (lambda: cfp.campaign("colloids-L4", [0.1], 1, seed=0.5), "seed"),
    ],
)
def test_an_error_names_the_argument(call, argument):
    with pytest.raises(cfp.InputError) as error:
        call()
    assert error.value.source == argument


def test_the_program_names_the_flag(cli, tmp_path):
    assert cli("simulate", "colloids-L4", "--rates", "-1", "-o", tmp_path).err.startswith("error: --rates:")
