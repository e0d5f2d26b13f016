import pandas as pd
import pytest

from colloidfp.ranks.rules import RULES
from tests.validation.rule_coverage import measure

pytestmark = pytest.mark.slow


def test_the_quick_size_covers_the_paper(cli, tmp_path):
    assert cli("reproduce", "--quick", "-o", tmp_path).code == 0
    assert len(list((tmp_path / "figures").glob("*.pdf"))) == 10
    values = pd.read_csv(tmp_path / "values.csv")
    last_arrivals = values[values["quantity"].str.startswith("last arrival at r = 0")]
    assert len(last_arrivals) == 6 and (last_arrivals["verdict"] != "differs").all()


def test_the_bias_of_a_wide_window_is_warned_of():
    close, wide = (measure(RULES["colloid"], ratio, noise=0.01) for ratio in (1.2, 2.0))
    assert abs(close["bias"]) < 0.03 and close["warned"] < 0.15
    assert wide["bias"] < -0.2 and wide["warned"] > 0.95
