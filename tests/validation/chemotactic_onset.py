"""The onset rank of the full chemotactic model at L = 5 um, with the paper's numbers of runs.

``python -m tests.validation.chemotactic_onset FOLDER`` simulates for about half a CPU hour, and resumes from FOLDER.
With a further argument, PICTURE.png, it only reports on the runs that are there, and draws them.

There are 6144 runs at rate 0 and 1024 at each other rate, and the rates share their random numbers. The onset
lies below rank 40, so runs stop at that arrival, which makes them four times cheaper. The low rates, which decide
the onset, come first.
"""

import sys
from pathlib import Path

import numpy as np

import colloidfp as cfp
from colloidfp import style
from tests.validation.chemotactic_runs import kept_runs
from tests.validation.chemotactic_tables import PAPER, lasting_from

PROTOCOL = cfp.load_protocol("chemotactic-L5")
RATES = np.array(PROTOCOL.reset.rates_per_s)
LOW = RATES[RATES <= 0.004]
SEED, LAST_RANK, BLOCK_RUNS = 20261221, 40, 64
STAGES = [(LOW, 1024), ([0.0], 3072), (RATES, 1024), ([0.0], 6144)]


def runs_at(folder, rate_per_s, runs=0):
    return kept_runs(folder / f"rate-{rate_per_s:g}.npy", PROTOCOL, rate_per_s, SEED, runs, LAST_RANK)


def simulate(folder):
    for rates, runs in STAGES:
        for goal in range(BLOCK_RUNS, runs + 1, BLOCK_RUNS):
            for rate in rates:
                runs_at(folder, rate, goal)


def lowest_gain(means_s, _):
    """The paper's gain of each rank: that of its lowest mean. Noise makes it too large."""
    return 1 - means_s[1:].min(axis=0) / means_s[0]


def fitted_gain(means_s, runs):
    """The gain by a parabola in r through the low rates, which averages their noise. Walls keep r = 0 regular."""
    fit = np.polyfit(LOW, means_s[: len(LOW)], 2, w=np.sqrt(runs[: len(LOW)]))
    curves = np.vander(np.linspace(0, LOW[-1], 81), 3) @ fit
    return 1 - curves.min(axis=0) / curves[0]


def resampled_means(times, draws=400):
    """The means, then those of each resample. A run has one weight at all rates, since they share its numbers."""
    weights = np.random.default_rng(0).poisson(1, (1 + draws, max(map(len, times))))
    weights[0] = 1
    return np.stack(
        [weights[:, : len(t)] @ t / weights[:, : len(t)].sum(axis=1)[:, None] for t in times], axis=1
    )


def control_means(folder):
    if not (folder / "control" / "ranks.csv").exists():
        cfp.simulate(PROTOCOL, control=True, runs=1, workers=1, output=folder / "control")
    means = cfp.load(folder / "control").ranks.pivot(index="rate_per_s", columns="rank", values="mean_s")
    return means.to_numpy()[:, :LAST_RANK]


def report(folder, picture):
    times = {rate: kept for rate in RATES if len(kept := runs_at(folder, rate))}
    runs = np.array([len(kept) for kept in times.values()])
    means, control = resampled_means([*times.values()]), control_means(folder)
    print("runs:", dict(zip(map(float, times), runs.tolist(), strict=True)))
    gains = {rule: np.array([rule(each, runs) for each in means]) for rule in (lowest_gain, fitted_gain)}
    for rule, gain in gains.items():
        onsets = [lasting_from(each > 0.01) for each in gain]
        spread = np.percentile(onsets[1:], [2.5, 16, 84, 97.5], method="nearest")
        print(rule.__name__, f"onset {onsets[0]}, at 2.5, 16, 84 and 97.5%: {spread};", end=" ")
        print("control", lasting_from(rule(control, runs) > 0.01))
        print(
            *(f"rank {k}: {gain[0, k - 1]:.2%} ± {gain[1:, k - 1].std():.2%}" for k in (29, 32, 35, 40)),
            sep="; ",
        )
    print(
        f"S_1 {control[0, 0] / means[0, 0, 0]:.3f}; S_k passes 1 at {lasting_from(control[0] > means[0, 0])}"
    )
    for pair in ((0.0, 0.00025), (0.0, 0.002), (0.003, 0.004)):
        first, second = (times[rate][: runs[: len(LOW)].min()].T for rate in pair)
        print(
            pair,
            "correlation of ranks 1, 16, 32:",
            np.diag(np.corrcoef(first, second), LAST_RANK)[[0, 15, 31]],
        )
    draw(picture, gains, lowest_gain(control, runs))


def draw(picture, gains, control_gain):
    figure, ax = style.new_figure()
    rank, fitted = np.arange(1, LAST_RANK + 1), 100 * gains[fitted_gain]
    ax.plot(rank, 100 * gains[lowest_gain][0], "o", ms=3, color="C0", label="full model, lowest mean")
    ax.plot(rank, fitted[0], color="C0", label="full model, parabola")
    ax.fill_between(rank, *np.percentile(fitted[1:], [16, 84], axis=0), color="C0", alpha=0.2, lw=0)
    ax.plot(rank, 100 * control_gain.clip(0), color="C1", label="control")
    ax.axhline(1, ls="--", color="0.4", lw=1)
    ax.plot(PAPER[5]["onsets"], [1, 1], "k*", ms=9, label="the paper's onsets")
    ax.set(xlabel=style.RANK_LABEL, ylabel="gain from resetting (%)", xlim=(15, LAST_RANK), ylim=(-1, 9))
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    report(Path(sys.argv[1]), sys.argv[2]) if sys.argv[2:] else simulate(Path(sys.argv[1]))
