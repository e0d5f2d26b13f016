import json

import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp

HEXAGON = ["--distances-um", "0.5,1.75,1.75,4.25,4.25,5.5", "--diffusion-um2-s", "0.16", "--scope", "Global"]


def test_theory_writes_its_tables_and_record(cli, tmp_path):
    assert cli("theory", *HEXAGON, "--rates", "0.05,0", "-o", tmp_path).code == 0
    ranks = pd.read_csv(tmp_path / "ranks.csv").set_index(["rate_per_s", "rank"])["mean_s"]
    assert len(ranks) == 12 and ranks[0.05, 6] == pytest.approx(512.309218) and ranks[0.0, 5] == np.inf
    assert pd.read_csv(tmp_path / "optima.csv")["rate_per_s"][0] == pytest.approx(1.35809, rel=1e-5)
    settings = json.loads((tmp_path / "record.json").read_text())["settings"]
    assert (settings["scope"], settings["waits"], settings["fps"]) == ("global", "poisson", None)


def test_no_help_is_status_none_and_the_default_rates_span_the_optima():
    result = cfp.theory([1] * 8, 1, "local")
    assert result.optima.loc[0, ["rate_per_s", "status"]].tolist() == [0, "none"]
    rates, best = result.curves.table["rate_per_s"], result.optima["rate_per_s"]
    assert rates[rates > 0].min() < best[1] and rates.max() > best.max()


@pytest.mark.parametrize("waits", ["poisson", "periodic"])
def test_default_rates_stop_short_of_overflow(waits):
    assert np.isfinite(cfp.theory([1, 1000], 1, "local", waits=waits).curves.table["mean_s"][2:]).all()


def test_periodic_waits_report_their_gain(cli, tmp_path):
    one = ["--distances-um", "1", "--diffusion-um2-s", "1", "--scope", "local"]
    outcome = cli("theory", *one, "--waits", "periodic", "-o", tmp_path)
    row = pd.read_csv(tmp_path / "optima.csv").iloc[0]
    assert row.poisson_mean_s == pytest.approx(1.5441387)
    assert row.periodic_gain == pytest.approx(1 - row.mean_s / 1.5441387, rel=1e-5)
    assert f"saves {row.periodic_gain:.1%}" in outcome.out


def test_a_slow_camera_needs_no_warning(cli, tmp_path):
    outcome = cli("theory", *HEXAGON, "--diffusion-um2-s", "0.164", "--fps", "5", "-o", tmp_path)
    assert outcome.code == 0 and not outcome.err
    assert pd.read_csv(tmp_path / "optima.csv")["rate_per_s"][0] == pytest.approx(0.543, rel=2e-3)


def test_each_particle_may_have_its_own_diffusion(cli, tmp_path):
    """Only d^2 / D matters, so a particle twice as far and four times as quick is the same."""
    options = ["--distances-um", "1,2", "--diffusion-um2-s", "1,4", "--scope", "global", "--rates", "1"]
    assert cli("theory", *options, "-o", tmp_path).code == 0
    alike = cfp.theory([1, 1], 1, "global", [1]).ranks["mean_s"].tolist()
    stored = cfp.load(tmp_path)
    assert stored.ranks["mean_s"].tolist() == pytest.approx(alike)
    assert stored.conditions.own_diffusion_um2_s.tolist() == [1, 4]


def test_a_protocols_own_diffusion_and_flow_reach_the_theory(tmp_path):
    own = [0.1, 0.12, 0.14, 0.16, 0.18, 0.2]
    listed = cfp.load_protocol("colloids-L4", {"particles.own_diffusion_um2_s": own})

    def means(protocol, *diffusion):
        return cfp.theory(protocol, *diffusion, rates_per_s=[0.02]).ranks["mean_s"].tolist()

    stated = cfp.exact.mean_times(listed.distances_um, own, [0.02], scope="global")[0]
    assert means(listed) == means("colloids-L4", own) == pytest.approx(stated)
    assert means(listed, 0.2) == means("colloids-L4", 0.2)
    flowing = cfp.theory(
        listed, rates_per_s=[0.02], overrides={"particles.flow_um_s": [0.01, 0]}, output=tmp_path
    )
    assert (flowing.ranks["mean_s"] < stated).all()
    assert cfp.load(tmp_path).conditions.flow_um_s == (0.01, 0)


@pytest.mark.parametrize(
    ("option", "value", "text"),
    [
        ("--distances-um", "1,-1", "--distances-um"),
        ("--distances-um", "", "not a list"),
        ("--distances-um", ",".join(map(str, range(1, 30))), "simulate"),
        ("--diffusion-um2-s", "nan", "diffusion"),
        ("--diffusion-um2-s", "0.1,0.2", "one for each"),
        ("--rates", "-1", "rates"),
        ("--rates", "1e6", "too long"),
        ("--scope", "both", "local or global"),
        ("--fps", "0", "fps"),
    ],
)
def test_theory_refuses_and_writes_nothing(cli, tmp_path, option, value, text):
    outcome = cli("theory", *HEXAGON, option, value, "-o", tmp_path / "out")
    assert outcome.code == 2 and text in outcome.err and not (tmp_path / "out").exists()


@pytest.fixture
def means_file(tmp_path):
    rates = np.geomspace(0.3, 0.003, 9)
    rows = pd.DataFrame({"rate_per_s": rates, "rank": 2, "mean_s": 40 + 9 * np.log10(rates / 0.04) ** 2})
    rows.loc[9] = [0, 2, np.inf]
    rows.astype({"rank": int}).to_csv(tmp_path / "means.csv", index=False)
    return tmp_path / "means.csv"


@pytest.mark.parametrize(("rule", "expected"), [("abp", 0.04), ("chemotactic", 0.04), ("grid", 0.03)])
def test_optimum_reads_a_users_table_without_errors(cli, means_file, tmp_path, rule, expected):
    assert cli("optimum", means_file, "--rule", rule, "-o", tmp_path / "o.csv").code == 0
    row = pd.read_csv(tmp_path / "o.csv").iloc[0]
    assert (row["rank"], row.status, row.rate_per_s) == (2, "resolved", pytest.approx(expected))


def test_optimum_names_the_file_that_lacks_errors_and_never_replaces_it(cli, means_file, tmp_path):
    outcome = cli("optimum", means_file, "--rule", "colloid", "-o", tmp_path / "o.csv")
    assert outcome.code == 2 and "means.csv" in outcome.err and "sem_s" in outcome.err
    before = means_file.read_bytes()
    assert cli("optimum", means_file, "--rule", "abp", "-o", means_file).code == 2
    assert means_file.read_bytes() == before


def test_optimum_by_default_is_right_on_a_coarse_grid(cli, tmp_path):
    """The paper's quadratic is a tenth low here."""
    truth = cfp.theory([1], 1, "local", 0.5 * 2.0 ** np.arange(6), output=tmp_path).optima["rate_per_s"][0]
    assert cli("optimum", tmp_path, "-o", tmp_path / "o.csv").code == 0
    for found in pd.read_csv(tmp_path / "o.csv"), cfp.optimum(tmp_path):
        assert found["rate_per_s"][0] == pytest.approx(truth, rel=0.02)


def test_optimum_recovers_the_theory_from_its_folder(cli, tmp_path):
    truth = cfp.theory([1], 1, "local", np.geomspace(2, 3.2, 9), output=tmp_path).optima["rate_per_s"][0]
    options = ["--rounding-variance-s2", "0", "--exclude-rates", "2"]
    assert cli("optimum", tmp_path, *options, "-o", tmp_path / "o.csv").code == 0
    assert pd.read_csv(tmp_path / "o.csv")["rate_per_s"][0] == pytest.approx(truth, rel=5e-3)
