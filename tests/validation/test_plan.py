"""The table of docs/validation/predict.md. Run as ``pytest -m slow -s tests/validation/test_plan.py``."""

import numpy as np
import pytest

import colloidfp as cfp
from colloidfp import exact
from colloidfp.ranks.means import rank_means
from colloidfp.ranks.optima import find_optima
from colloidfp.renewal.pool import Pool
from colloidfp.renewal.prediction import predict_pool
from colloidfp.scheduling import mean_transport_s
from colloidfp.simulation.lab import record
from colloidfp.system.waits import WaitLaw
from colloidfp.tables import Arrivals
from tests.ranks.drawn import D, drawn_runs, drawn_waits, passages
from tests.validation.trials import NON_INTERACTING, filmed, predicted, quietly, show, true_optima

pytestmark = pytest.mark.slow

TRIALS = 200


def check_promise(case, plan, tables, protocol, rank):
    rows = [table.set_index("rank").loc[rank] for table in tables]
    found = np.array([row["rate_per_s"] for row in rows if row["status"] == "resolved"])
    delivered = np.sqrt(np.mean(np.log(found / true_optima(protocol, 30)[rank - 1]) ** 2))
    resolved = f"{plan.resolved:.0%} / {len(found) / len(rows):.0%}"
    show(case, f"{plan.precision:.1%}", f"{delivered:.1%}", f"{delivered / plan.precision:.2f}", resolved)
    assert 1 / 1.3 <= delivered / plan.precision <= 1.3


def seen_distances(protocol):
    return protocol.distances_um + exact.camera_shift_um(D, 30)


def drawn_campaigns(plan, protocol):
    """Optima from recordings of the plan's blocks, each ended by the clock on the wall."""
    blocks = plan.campaign.blocks
    transport_s = {rate: mean_transport_s(protocol, rate) for rate in plan.rates["rate_per_s"]}
    for seed in range(TRIALS):
        rng = np.random.default_rng([4, seed])
        waits = np.concatenate(
            [
                drawn_waits(rng, b.rate_per_s, b.wall_s / 3600, transport_s[b.rate_per_s])
                for b in blocks.itertuples()
            ]
        )
        pool = Pool.of_line(waits, passages(rng, len(waits), seen_distances(protocol)))
        yield predict_pool(pool, WaitLaw(), limits_per_s=(min(transport_s) / 2, 15), seed=seed).optima


@pytest.mark.parametrize(
    ("name", "rank", "hours"),
    [("colloids-L4", 1, 20), ("colloids-L4", 3, 20), ("colloids-L4", 6, 100), ("colloids-L3", 1, 2)],
)
def test_promise_from_theory(name, rank, hours):
    protocol = cfp.load_protocol(name, NON_INTERACTING)
    with quietly():
        plan = cfp.plan(protocol, rank, hours)
    check_promise(
        f"{name}, rank {rank}, {hours} h, drawn", plan, drawn_campaigns(plan, protocol), protocol, rank
    )


def test_promise_from_a_pilot(tmp_path):
    protocol = cfp.load_protocol("colloids-L4", NON_INTERACTING)
    with quietly():
        plan = cfp.plan(record(protocol, 0.01, 6 * 3600, seed=0).save(tmp_path, tracks=".parquet"), 4, 20)
    assert "The pilot" in plan.sentence
    check_promise(
        "colloids-L4, rank 4, 20 h, from a 6 h pilot", plan, drawn_campaigns(plan, protocol), protocol, 4
    )


def test_promise_is_kept_on_filmed_recordings():
    protocol = cfp.load_protocol("colloids-L3", NON_INTERACTING)
    with quietly():
        plan = cfp.plan(protocol, 3, 3)
        films = (
            [filmed(protocol, rate, hours, 2 * seed + i) for i, rate, hours in plan.rates.itertuples()]
            for seed in range(TRIALS)
        )
        tables = [predicted(protocol, recordings).optima for recordings in films]
    check_promise("colloids-L3, rank 3, 3 h, filmed", plan, tables, protocol, 3)


def local_runs(rng, rate, hours, protocol, transport_s):
    """Runs of independent particles, as many as fit into the time."""
    alone = [drawn_runs(rng, rate, hours, [distance])[0][:-1, 0] for distance in seen_distances(protocol)]
    time_s = np.column_stack([times[: min(map(len, alone))] for times in alone])
    time_s = time_s[np.cumsum(time_s.max(axis=1)) * (1 + rate * transport_s) < hours * 3600]
    return Arrivals.from_arrays(rate, time_s, np.ones(time_s.shape, bool))


def test_promise_for_local_resets():
    protocol = cfp.load_protocol("colloids-L4", {"reset.scope": "local", "schedule.local_clock": "particle"})
    with quietly():
        plan, tables = cfp.plan(protocol, 4, 200), []
        ladder = [
            (rate, hours, protocol, mean_transport_s(protocol, rate))
            for _, rate, hours in plan.rates.itertuples()
        ]
        for seed in range(TRIALS):
            rng = np.random.default_rng([5, seed])
            ranks = rank_means(Arrivals.join(local_runs(rng, *step) for step in ladder))
            tables.append(find_optima(ranks[ranks["rank"] == 4], "smooth", seed=seed))
    check_promise("colloids-L4 with local resets, rank 4, 200 h, drawn", plan, tables, protocol, 4)
