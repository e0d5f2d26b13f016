"""Every value of `reproduce --quick`: the exact ones against plain methods, the simulated against the paper."""

import os
from itertools import groupby
from numbers import Real

import numpy as np
import pytest

import colloidfp as cfp
from colloidfp.ranks.rules import RULES
from tests.exact.truth import global_means
from tests.validation import paper_truth as truth
from tests.validation.headlines import SIGMAS
from tests.validation.rule_coverage import measure
from tests.validation.trials import quietly

pytestmark = pytest.mark.slow

EXACT, SIMULATED = ["theory", "table1"], ["3", "4", "S5", "tableS1"]
SIX = (1.0,) * 6
SHAPES = {"hexagon": [-2, -1, -1, 1, 1, 2], "bimodal": [-1, -1, -1, 1, 1, 1], "ramp": [-5, -3, -1, 1, 3, 5]}
OUTLIERS = {"far-outlier": [-1, -1, -1, -1, -1, 5], "near-outlier": [-5, 1, 1, 1, 1, 1]}


@pytest.fixture(scope="module")
def exact():
    return cfp.reproduce(EXACT)


def listing(values):
    return ", ".join(f"{value:.3g}" for value in values)


def fixed(values):
    return ", ".join(f"{value:.2f}" for value in values)


def variation(distances):
    return np.std(distances) / np.mean(distances)


def hexagon(line_um):
    return line_um - 2.5 * np.array([1, 0.5, 0.5, -0.5, -0.5, -1])


def identical_searchers():
    rates, means = truth.optima(*SIX)
    depths = 100 * (1 - means / truth.mean_times(SIX, 0))
    shared = [truth.least(lambda rate, k=k: global_means(SIX, rate, 15)[k], 0.01, 10)[0] for k in range(6)]
    return {
        "r* d²/D of one searcher": truth.least(lambda rate: np.expm1(np.sqrt(rate)) / rate, 1, 5)[0],
        "r*₁ d²/D": rates[0],
        "r*₆ d²/D": rates[5],
        "critical fraction": truth.critical_fraction(),
        "r* against rank, local": listing(rates),
        "r* against rank, global": listing(shared),
        "largest shift of r* for k ≥ 2, %": pytest.approx(
            100 * np.abs(shared / rates - 1)[1:].max(), rel=1e-3
        ),
        "tail exponent of each rank at r = 0": fixed((7 - rank) / 2 for rank in range(1, 7)),
        **{f"depth of rank {rank}, %": depths[rank - 1] for rank in range(1, 5)},
        # Rank k waits while 7 - k search on, each with a chance that falls as t^(-1/2).
        "ranks that diverge at r = 0": listing(rank for rank in range(1, 7) if (7 - rank) / 2 <= 1),
    }


def spread_searchers(peaks):
    mixed = hexagon(5.25)
    slower = truth.optima(*mixed)[1] > truth.optima(*[5.25] * 6)[1]
    first, last = truth.chance_of_first_and_last(mixed, 0.01 / 0.16)
    values = {
        "CV of the hexagon": variation(mixed),
        "rank with the highest r*": truth.peak_rank(mixed),
        "first rank that the spread slows": 1 + slower.argmax(),
        "nearest arrives first, %": 100 * first,
        "farthest arrives last, %": 100 * last,
    }
    rates, at_rms = truth.optima(*mixed)[0], truth.optima(*[np.sqrt(np.mean(mixed**2))] * 6)[0]
    lasts = np.array([truth.optima(*[5.25] * 6)[0][5], at_rms[5], truth.optima(mixed.max())[0][0]])
    values |= {
        "hexagon over identical at r = 0, ranks 1-4": fixed(
            (truth.mean_times(mixed, 0) / truth.mean_times([5.25] * 6, 0))[:4]
        ),
        "r* over that of identical searchers at d_rms": fixed(rates / at_rms),
        "r*₆ over that of identical at the mean, at d_rms, and of one at d_max": fixed(rates[5] / lasts),
    }
    for family, shape in OUTLIERS.items():
        own, usual = (
            listing(truth.peak_rank(1 + cv * np.array(each) / np.std(each)) for cv in (0.17, 0.34))
            for each in (shape, SHAPES["hexagon"])
        )
        values[f"peak rank at CV 0.17 and 0.34, {family}"] = f"{own} against {usual}"
    for line_um in (3, 4):
        values[f"CV at L = {line_um} µm"] = variation(hexagon(line_um))
        values[f"peak rank at L = {line_um} µm, local"] = truth.peak_rank(hexagon(line_um))
    for family, shape in SHAPES.items():
        spreads = peaks.loc[peaks["family"] == family, "cv"]
        ranks = (truth.peak_rank(1 + cv * np.array(shape) / np.std(shape)) for cv in spreads)
        values[f"peak rank as CV grows, {family}"] = listing(rank for rank, _ in groupby(ranks))
    return values


def parameters():
    names = ["R, µm", "a₀, µm", "D_T, µm²/s", "D_R, 1/s", "v₀, µm/s", "D_eff, µm²/s", "τ_D, s", "τ_R, s"]
    active = 0.22 + 12**2 / (2 * 0.16)
    rows = {
        "colloids": [0.75, 2.5, 0.164, None, None, 0.164, 3**2 / (4 * 0.164), None],
        "ABP": [10, 20, 0.22, 0.16, 12, active, 20.5**2 / (4 * active), 6.25],
        "chemotactic": [None, 0, 0, 0.16, 0.16, 0.08, 12.5, 6.25],
    }
    return {
        f"{system}: {name}": value
        for system, row in rows.items()
        for name, value in zip(names, row, strict=True)
        if value is not None
    }


def test_every_exact_value_equals_an_independent_one(exact):
    expected = identical_searchers() | spread_searchers(exact.tables["figS3"]) | parameters()
    computed = dict(zip(exact.values["quantity"], exact.values["computed"], strict=True))
    gaps = computed.pop("mean gap of r* d²/D to the limit, N = 6, 12, 24, 64, 256").split(", ")
    # An order statistic's mean differs from its quantile by O(1/N), and so does its minimum.
    assert np.array(gaps, float) * [6, 12, 24, 64, 256] == pytest.approx(np.full(5, 2.1), rel=0.1)
    assert computed == {  # a flat minimum is placed to about 1e-5
        name: pytest.approx(value, rel=1e-4) if isinstance(value, Real) else value
        for name, value in expected.items()
    }


# The paper's chemotactic values at L = 2, 3 and 5 µm. Its simulations come without errors, so each row has an
# allowance for them, as docs/how-to/reproduce.md states: a share of the value, and an amount.
CHEMOTACTIC = {
    "last arrival at r = 0, s, {}, system": ([1060.6, 1257.5, 1748.2], 0.07, 0),
    "last arrival at r = 0, s, {}, control": ([2192.3, 2769.4, 4061.5], 0.025, 0),
    "r*₆₄, 1/s, {}, system": ([0.023, 0.013, 0.006], 0.35, 0),  # half a step of the quick grid
    "r*₆₄, 1/s, {}, control": ([0.023, 0.016, 0.005], 0.35, 0),
    "onset rank, {}, system": ([27, 32, 35], 0, 3),
    "onset rank, {}, control": ([27, 27, 29], 0, 3),
    "first S_k, {}": ([0.92, 0.92, 0.92], 0.07, 0),
    "last S_k, {}": ([2.07, 2.20, 2.32], 0.07, 0),
    "peak S_k, {}": ([2.16, 2.20, 2.32], 0.07, 0),
    "rank where S_k passes 1, {}": ([23, 19, 16], 0, 3),
    "excursions that reach the line, %, {}": ([81.6, 75.7, 65.0], 0, 1),
    "median excursion, s, {}": ([105, 193, 360], 0.025, 0),
}
PUBLISHED = {
    name.format(f"L = {line_um} µm"): (value, share * value + amount)
    for name, (values, share, amount) in CHEMOTACTIC.items()
    for line_um, value in zip((2, 3, 5), values, strict=True)
}
ERRORS = 3  # standard errors: there are 36 values, and another processor gives other runs from the same seed
READINGS = ("clock suspended", "clock running", "clock running, own homes")
ABP = [f"L = {line_um} µm, {reading}" for reading in READINGS for line_um in (20.5, 30)]
CHEMOTACTIC_LINES = [f"L = {line_um} µm" for line_um in (2, 3, 5)]
PUBLISHED |= {
    f"{which} gain of the last arrival from resetting, %": (value, 1)
    for which, value in (("least", 22), ("greatest", 67))
}


def may_be(low=-np.inf, high=np.inf):
    return lambda row: low - ERRORS * row.error < row.computed < high + ERRORS * row.error


def is_clearly(low=-np.inf, high=np.inf):
    return lambda row: low + 2 * row.error < row.computed < high - 2 * row.error


def absent_or(holds):
    return lambda row: np.isnan(row.computed) or holds(row)


def rise(text):
    return float(text.partition("%")[0])


def abp_statements(where):
    """With the clock suspended the curves level off, so there is no optimum to compare."""
    rises = "suspended" not in where
    least, most = (100, np.inf) if rises else (-1, 10)
    least = 30 if where == ABP[-1] else least  # its quick sweep stops at 0.28/s
    lower = may_be(0.6, 1) if rises else absent_or(may_be(high=1))
    return {
        f"runs complete in 5000 s, % ({where})": lambda row: row.computed > (98 if "own" in where else 99.5),
        f"last arrival at the highest rate ({where})": lambda row: least < rise(row.computed) < most,
        f"first arrival at low rates, over the control's ({where})": may_be(0.95, 1.05),
        f"ranks 2-6 at low rates, over the control's ({where})": may_be(1, 1.1),
        f"depth of the minimum against k/N, slope (ABP, {where})": is_clearly(0) if rises else may_be(0, 0),
        f"r* of ranks 1-5 over the control's ({where})": lower,
        f"r*₆ over the control's ({where})": lower,
        f"r* of ranks 4-6, 1/s ({where})": lambda row: ("no optimum" not in row.computed) == rises,
    }


# The paper's statements, or the known differences from them that docs/validation/paper.md lists.
SPREAD = "change of the mean square position at 0.05/s, %, from"
OFF_THE_GRID = (
    "r*₆₄, 1/s, L = 2 µm, control"  # the quick grid has neither the paper's rate nor the full size's
)
del PUBLISHED[OFF_THE_GRID]
STATEMENTS = {
    OFF_THE_GRID: lambda row: (row.published, row.computed, row.verdict) == ("0.023", 0.032, "differs"),
    f"{SPREAD} hard cores": is_clearly(0),
    f"{SPREAD} hydrodynamics too": is_clearly(0),
    "delay of the onset against L, slope per µm": may_be(0),
    "S₆₄ against L, slope per µm": may_be(0),
    "rank where S_k passes 1 against L, slope per µm": may_be(high=0),
}
for where in ("L = 3 µm", "L = 4 µm"):
    STATEMENTS |= {
        f"peak rank at {where} (simulation)": lambda row: row.computed == "1",
        f"depth of the minimum against k/N, slope (colloids, {where})": is_clearly(0),
        f"departure of the means, ranks 1-3 less ranks 4-6, % ({where})": is_clearly(high=0),
    }
for where in ABP:
    STATEMENTS |= abp_statements(where)
for reading in READINGS:
    holds = may_be(high=1) if "suspended" in reading else is_clearly(high=1)
    STATEMENTS[f"penalty of the highest rate, teleportation over the control ({reading})"] = holds
for where in CHEMOTACTIC_LINES:
    STATEMENTS |= {
        f"depth of the minimum against k/N, slope (chemotactic, {where})": is_clearly(0),
        f"r* over the control's, ranks 49-64, {where}": absent_or(may_be(0.75, 1.25)),
        f"S₆₄ over S₅₅, {where}": may_be(high=1) if where == "L = 2 µm" else may_be(1),
    }


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """COLLOIDFP_PAPER_FOLDER may name the folder of an earlier run, whose finished chunks are then reused."""
    folder = os.environ.get("COLLOIDFP_PAPER_FOLDER") or tmp_path_factory.mktemp("paper")
    with quietly():
        return cfp.reproduce(SIMULATED, quick=True, output=folder)


@pytest.fixture(scope="module")
def rows(simulated):
    return {row.quantity: row for row in simulated.values.itertuples()}


@pytest.mark.parametrize("quantity", PUBLISHED)
def test_a_chemotactic_value_is_the_published_or_known_one_within_errors(rows, quantity):
    (published, allowed), row = PUBLISHED[quantity], rows[quantity]
    assert float(row.published) == published
    assert row.computed == pytest.approx(published, abs=allowed + ERRORS * np.nan_to_num(row.error))


@pytest.mark.parametrize("quantity", STATEMENTS)
def test_a_statement_holds_or_differs_as_documented(rows, quantity):
    assert STATEMENTS[quantity](rows[quantity]), rows[quantity]


def test_no_value_goes_unheld_and_the_tally_is_the_readmes(exact, simulated, rows):
    assert set(rows) == {*PUBLISHED, *STATEMENTS}
    assert len(exact.figures) + len(simulated.figures) == 10
    verdicts = [*exact.values["verdict"], *simulated.values["verdict"]]
    assert len(verdicts) == 160
    scatter = np.sqrt(len(rows) * 0.05 * 0.95)  # each simulated verdict is a test at about the 5% level
    reproduced = len(verdicts) - verdicts.count("differs")
    assert reproduced == pytest.approx(122, abs=SIGMAS * scatter)


def test_the_bias_of_a_wide_window_is_warned_of():
    close, wide = (measure(RULES["colloid"], ratio, noise=0.01) for ratio in (1.2, 2.0))
    assert abs(close["bias"]) < 0.03 and close["warned"] < 0.15
    assert wide["bias"] < -0.2 and wide["warned"] > 0.95
