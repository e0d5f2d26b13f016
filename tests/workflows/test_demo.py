import numpy as np
import pandas as pd


def test_the_demo_recovers_the_truth_from_its_movie_and_tracks(cli, tmp_path):
    outcome = cli("demo", "-o", tmp_path)
    assert outcome.code == 0
    assert str(tmp_path / "report.html") in outcome.out
    assert "Synthetic" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (pd.read_csv(tmp_path / "optima.csv")["status"] == "resolved").sum() >= 5

    found = pd.read_csv(tmp_path / "arrivals.csv").query("recording.str.startswith('movie')")
    truth = pd.read_csv(tmp_path / "synthetic" / "movie" / "synthetic-true-arrivals.csv")
    assert truth["arrived"].any()
    np.testing.assert_allclose(found["time_s"], truth["time_s"], atol=0.21)
    assert "departs" in outcome.out  # the virtual lab's colloids do interact
    assert "a coupling (p < 0.001) and a force (p < 0.001)" in outcome.out
    assert "The particles interact, and their arrival times show it." in outcome.out
    assert "The model agrees" in outcome.out
    assert (pd.read_csv(tmp_path / "optima_model.csv")["status"] == "resolved").all()
