"""The table of docs/validation/predict.md. Run as ``pytest -m slow -s tests/validation/test_compare.py``."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from colloidfp import Conditions, RankCurves, Result, TheoryResult
from colloidfp.analysis.references import matched_reference
from colloidfp.comparison.verdict import compare_results
from colloidfp.ranks.means import rank_means
from colloidfp.recordings.measurement import combine, measure_recording
from colloidfp.renewal.prediction import predict_pool
from colloidfp.system.waits import WaitLaw
from colloidfp.tables import Arrivals
from tests.ranks.drawn import L4_UM, D, drawn_pool, drawn_runs
from tests.validation.headlines import SIGMAS, stated
from tests.validation.trials import NON_INTERACTING, filmed, listed, quietly, show

pytestmark = pytest.mark.slow

TRIALS = 200
NO_OPTIMA = pd.DataFrame({"rank": range(1, 7), "status": "unresolved"}).assign(
    rate_per_s=np.nan, low_per_s=np.nan, high_per_s=np.nan
)
EXACT = Conditions(L4_UM, np.zeros(6), D)
THEORY = TheoryResult(curves=RankCurves(pd.DataFrame({"rate_per_s": []})), optima=NO_OPTIMA, conditions=EXACT)


def alarms(case, p_values):
    share = np.mean(np.array(p_values) <= 0.05)
    show(case, len(p_values), f"{share:.1%}")
    return share


def filmed_p_value(protocol, hours, seed):
    rates = [entry.rate_per_s for entry in protocol.recordings]
    recordings = [filmed(protocol, rate, hours, seed + 1000 * index) for index, rate in enumerate(rates)]
    with quietly():
        measured = combine([measure_recording(each, protocol) for each in recordings], protocol)
        data = Result(
            curves=RankCurves(measured.ranks),
            optima=NO_OPTIMA,
            conditions=measured.conditions,
            arrivals=measured.arrivals,
        )
        matched = matched_reference(measured)
        return compare_results(data, matched.result, protocol.analysis.seed, matched.runs).p_value


FILMED = {
    "0.25 h, non-interacting": (0.25, {}),
    "2 h, non-interacting": (2, {}),
    "2 h, non-interacting, local resets": (2, {"reset.scope": "local"}),
    "2 h, non-interacting, nearest traps": (2, {"reset.return_to": "nearest"}),
    "2 h, non-interacting, transport counted": (2, {"reset.transport": "counted"}),
    "2 h, non-interacting, periodic resets": (2, {"reset.waits": "periodic"}),
}


@cache
def false_alarms(case):
    hours, changes = FILMED[case]
    protocol = listed("colloids-L3", [0.05], NON_INTERACTING | changes)
    return alarms(f"filmed, {case}", [filmed_p_value(protocol, hours, seed) for seed in range(TRIALS)])


def assert_as_stated(share, trials):
    said, margin = stated("verdict"), SIGMAS * np.sqrt(0.05 * 0.95 / trials)
    assert said["low"] / 100 - margin <= share <= said["high"] / 100 + margin


@pytest.mark.parametrize("case", FILMED)
def test_false_alarms_on_filmed_recordings(case):
    assert false_alarms(case) >= 0.02
    assert_as_stated(false_alarms(case), TRIALS)


def test_false_alarms_over_all_filmed_recordings():
    assert_as_stated(np.mean([false_alarms(case) for case in FILMED]), TRIALS * len(FILMED))


@pytest.mark.parametrize(("hours", "trials", "least"), [(2, TRIALS, 0.1), (20, 20, 0.9)])
def test_power_on_filmed_recordings(hours, trials, least):
    protocol = listed("colloids-L3", [0.05], {})
    p_values = [filmed_p_value(protocol, hours, seed) for seed in range(trials)]
    assert alarms(f"filmed, {hours} h, interacting", p_values) >= least


def test_power_when_the_time_is_spread_over_rates():
    protocol = listed("colloids-L3", [0.01, 0.02, 0.03, 0.05, 0.08], {})
    p_values = [filmed_p_value(protocol, 2, seed) for seed in range(20)]
    power = alarms("filmed, five rates of 2 h, interacting", p_values)
    assert power > 0.05 + 4 * np.sqrt(0.05 * 0.95 / len(p_values))  # four standard errors above chance


def sample(rng, rates, hours, blocks=1, setup=EXACT):
    parts = [Arrivals.from_arrays(rate, *drawn_runs(rng, rate, hours / blocks)) for rate in rates * blocks]
    arrivals = Arrivals.join(parts)
    return Result(
        curves=RankCurves(rank_means(arrivals)), optima=NO_OPTIMA, conditions=setup, arrivals=arrivals
    )


def prediction(rng, epochs):
    found = predict_pool(drawn_pool(rng, 0.02, epochs), WaitLaw(), [0.02, 0.05], limits_per_s=(0.01, 0.1))
    return replace(found, conditions=EXACT)


def miscalibrated(rng):
    """A long sample, and the theory at the D and the distances that were measured for it, with errors."""
    diffusion, distances = D * (1 + 0.03 * rng.normal()), L4_UM + 0.05 * rng.normal(size=6)
    theory = replace(THEORY, conditions=Conditions(distances, np.zeros(6), diffusion))
    return sample(
        rng, [0.02], 1000, setup=Conditions(distances, np.full(6, 0.05), diffusion, 0.03 * D)
    ), theory


PAIRS = {
    "three rates of 5 h against theory": lambda rng: (sample(rng, [0.01, 0.02, 0.05], 5), THEORY),
    "20 blocks of 15 min against theory": lambda rng: (sample(rng, [0.02], 5, blocks=20), THEORY),
    "1000 h against theory, D 3% and traps 0.05 um off": miscalibrated,
    "3 h against 10 h": lambda rng: (sample(rng, [0.02], 3), sample(rng, [0.02], 10)),
    "100 h against 100 h": lambda rng: (sample(rng, [0.02], 100), sample(rng, [0.02], 100)),
    "prediction from 700 epochs against theory": lambda rng: (prediction(rng, 700), THEORY),
    "3 h against a prediction": lambda rng: (sample(rng, [0.03], 3), prediction(rng, 700)),
}


@pytest.mark.parametrize("case", PAIRS)
def test_false_alarms_between_other_kinds_of_result(case):
    pairs = (PAIRS[case](np.random.default_rng([3, seed])) for seed in range(TRIALS))
    assert 0.02 <= alarms(f"drawn, {case}", [compare_results(*pair).p_value for pair in pairs]) <= 0.09
