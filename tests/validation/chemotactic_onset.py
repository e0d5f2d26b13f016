"""The onset rank of the chemotactic model at L = 5 um, at the paper's size.

``python -m tests.validation.chemotactic_onset FOLDER`` simulates what ``colloidfp reproduce 4e -o FOLDER`` would for
this L, and resumes from the same chunks. It writes figures/onset.png there.
"""

import sys
from pathlib import Path

import numpy as np

from colloidfp import style
from colloidfp.paper import studies
from colloidfp.workflows.reproduce import SWEEPS_FOLDER

BASE, LAST_RANK = "chemotactic-L5", 44  # later ranks gain from higher rates than the parabola's
LOW = np.array([0, 0.00025, 0.0005, 0.001, 0.002, 0.003, 0.004])
PUBLISHED = 29, 35  # the control's onset and the system's


def main(folder):
    runner = studies.Runner(folder / SWEEPS_FOLDER / "full", None, None)
    study = studies.chemotactic_study(BASE, quick=False)
    parts = (runner._sweep(part, control=False) for part in study.parts)
    times = {
        rate: np.sort(time_s)[:, :LAST_RANK] for part in parts for rate, time_s, _ in part.arrivals.by_rate()
    }
    ranks = runner.series(studies.chemotactic_control_study(BASE, quick=False)).ranks
    control = ranks.pivot(index="rate_per_s", columns="rank", values="mean_s")
    (folder / "figures").mkdir(exist_ok=True)
    report(times, control.to_numpy()[:, :LAST_RANK], folder / "figures" / "onset.png")


def lasting_from(holds):
    """The first rank from which a condition holds for all later ranks."""
    return np.flatnonzero(~holds).max(initial=-1) + 2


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


def report(times, control, picture):
    runs = np.array([len(kept) for kept in times.values()])
    means = resampled_means([*times.values()])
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
    ax.plot(PUBLISHED, [1, 1], "k*", ms=9, label="the paper's onsets")
    ax.set(xlabel=style.RANK_LABEL, ylabel="gain from resetting (%)", xlim=(15, LAST_RANK), ylim=(-1, 12))
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    figure.savefig(picture, dpi=220)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
