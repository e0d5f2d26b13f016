"""Make the manual's pictures from the package: ``python docs/pictures/make.py [NAME ...]``. All are synthetic.

``python docs/pictures/make.py paper FOLDER`` takes the paper's figures from a full run of ``colloidfp reproduce``.
"""

import shutil
import subprocess
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

import colloidfp as cfp
from colloidfp import style
from colloidfp.simulation.lab import record

HERE = Path(__file__).parent
WIDTH_IN, DPI = 8.0, 105  # fills the column of the site, and of a README
LINE, GREY = "crimson", "0.45"
RATE_PER_S, SEED = 0.04, 1220  # gives a run that is short enough to show whole
COLOURS = ["C0", "C1", "C2", "C4", "C5", "C9"]  # of the particles; red is the line's
PAPER_FIGURES = {"colloids": "fig4ab", "abp": "fig4cd", "chemotactic": "fig4ef"}


@cache
def filmed():
    return record("colloids-L3", RATE_PER_S, 200, seed=SEED, overrides={"camera.fps": 10})


@cache
def analysed(folder):
    return cfp.analyze(cfp.sample(folder / "sample") / "protocol.toml", folder / "results")


def canvas(height_in, columns=1):
    figure = Figure(figsize=(WIDTH_IN, height_in), dpi=DPI, layout="constrained")
    figure.get_layout_engine().set(w_pad=0.08, h_pad=0.08)
    return figure, figure.subplots(1, columns)


def save(figure, path, source):
    figure.supxlabel(f"Synthetic: {source}", x=0.995, ha="right", size=8, color=GREY)
    figure.savefig(path)


def geometry(path):
    """The particles in their traps, searching, and being returned."""
    film, log, protocol = filmed().true, filmed().reset_log, filmed().protocol
    epoch = int(np.argmin(np.abs(log["start_s"].to_numpy()[1:] - log["end_s"].to_numpy()[:-1] - 9)))
    release, reset = np.searchsorted(film.time_s, [log["end_s"].iloc[epoch], log["start_s"].iloc[epoch + 1]])
    paths, homes, line_um = film.xy_um[release:reset], protocol.homes_um, protocol.target.distance_um
    figure, axes = canvas(3.1, 3)
    titles = ["1. Traps release the colloids", "2. They search for the line", "3. A reset drags them back"]
    for ax, title, places in zip(axes, titles, [homes, paths[-1], paths[-1]], strict=True):
        ax.axvline(line_um, color=LINE)
        ax.plot(*homes.T, "+", color="k", ms=6, zorder=3)
        for place, colour in zip(places, COLOURS, strict=True):
            ax.add_patch(Circle(place, protocol.particles.radius_um, color=colour, alpha=0.55, lw=0))
        ax.set(xlim=(-5.5, 6), ylim=(5.8, -5.4), aspect=1, xticks=[], yticks=[])
        ax.set_title(title, size=10.5)
    for index, colour in enumerate(COLOURS):
        axes[1].plot(*paths[:, index].T, color=colour, lw=0.7)
        axes[2].annotate("", homes[index], paths[-1, index], arrowprops={"arrowstyle": "->", "color": colour})
    axes[0].annotate(
        "", (line_um, 4.2), (0, 4.2), arrowprops={"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0}
    )
    axes[0].plot([0, 0], [0, 4.2], ":", color=GREY, lw=0.8)
    axes[0].text(line_um - 0.2, 5.4, f"L = {line_um:g} µm", ha="right")
    axes[0].text(line_um + 0.3, -4.4, "the line", color=LINE)
    save(figure, path, "the virtual lab")


def run(path):
    """The first run of a recording, with its epochs, transports and ranked arrivals."""
    film, log, line_um = filmed().true, filmed().reset_log, filmed().protocol.target.distance_um
    start_s, end_s = log["start_s"].to_numpy(), log["end_s"].to_numpy()
    free = ~((film.time_s[:, None] >= start_s) & (film.time_s[:, None] < end_s)).any(axis=1)
    arrival_s = film.time_s[((film.xy_um[..., 0] >= line_um) & free[:, None]).argmax(axis=0)]
    shown = film.time_s < 1.08 * arrival_s.max()
    figure, ax = canvas(3.5)
    for index, colour in enumerate(COLOURS):
        ax.plot(film.time_s[shown], film.xy_um[shown, index, 0], color=colour, lw=0.6)
    for rank, index in enumerate(np.argsort(arrival_s), 1):
        ax.plot(arrival_s[index], line_um, "o", color=COLOURS[index], mec="k", ms=13, zorder=3)
        ax.text(arrival_s[index], line_um, rank, ha="center", va="center_baseline", color="w", weight="bold")
    for span in zip(start_s, end_s, strict=True):
        ax.axvspan(*span, color="0.88", lw=0)
    ax.axhline(line_um, color=LINE, lw=1)
    low, high = ax.get_ylim()
    epochs = np.flatnonzero(start_s[1:] < arrival_s.max())
    longest = epochs[np.argmax(start_s[epochs + 1] - end_s[epochs])]
    for text, left, right, y in [
        ("one run, with the rank of each arrival", end_s[0], arrival_s.max(), high + 0.5),
        ("an epoch", end_s[longest], start_s[longest + 1], low - 1.5),
        ("a transport", start_s[epochs[-1]], end_s[epochs[-1]], low - 1.5),
    ]:
        ax.annotate(
            "",
            (left, y),
            (right, y),
            arrowprops={"arrowstyle": "|-|", "mutation_scale": 3, "shrinkA": 0, "shrinkB": 0},
        )
        ax.text((left + right) / 2, y + 0.5, text, ha="center")
    ax.set(xlim=(0, film.time_s[shown][-1]), ylim=(low - 2.2, high + 2.6))
    ax.set(xlabel="recording time (s)", ylabel="x of each particle (µm)")
    save(figure, path, "the virtual lab")


def ranks(path):
    """Each rank's mean against the rate, and its optimum."""
    theory = cfp.theory("colloids-L4", rates_per_s=np.geomspace(0.002, 0.2, 40))
    figure, (curves, optima) = canvas(3.2, 2)
    theory.plot(curves).set_xticks([0.003, 0.01, 0.03, 0.1])
    best = theory.optima
    for ax, x, y in ((curves, "rate_per_s", "mean_s"), (optima, "rank", "rate_per_s")):
        ax.scatter(best[x], best[y], 110, style.rank_colours(len(best)), marker="*", ec="k", lw=0.5, zorder=3)
    optima.set(xlabel=style.RANK_LABEL, ylabel=style.OPTIMUM_LABEL, ylim=(0, 1.15 * best["rate_per_s"].max()))
    save(figure, path, "exact theory for the hexagon at L = 4 µm, without interactions")


def interactions(path):
    """What the sample's steps show."""
    measured = analysed(path.parent).fit.interactions
    figure, (mobility, energy) = canvas(3.2, 2)
    measured.plot(mobility)
    measured.plot_energy(energy)
    save(figure, path, "the sample, an hour at 5 frames/s")


def report(path):
    """The first screen of the sample's report."""
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if browser is None:
        raise SystemExit("The picture of the report needs Chromium on the PATH.")
    analysed(path.parent)
    page = (path.parent / "results" / "report.html").as_uri()
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1200,775"]
    subprocess.run([browser, *options, f"--screenshot={path}", page], check=True, capture_output=True)


def keep(path, name, shrink=1):
    with Image.open(path) as image:  # 256 colours take a third of the space
        small = image.convert("RGB").reduce(shrink).quantize(dither=Image.Dither.NONE)
        small.save(HERE / f"{name}.png", optimize=True)


def paper(folder):
    for name, figure in PAPER_FIGURES.items():
        keep(Path(folder) / "figures" / f"{figure}.png", f"paper-{name}", shrink=2)


def main(names):
    pictures = {make.__name__: make for make in (geometry, run, ranks, interactions, report)}
    for kind in (cfp.DataWarning, cfp.StatisticalWarning):  # the sample is short, and its report says so
        warnings.simplefilter("ignore", kind)
    with tempfile.TemporaryDirectory() as folder:
        for name in names or pictures:
            pictures[name](path := Path(folder) / f"{name}.png")
            keep(path, name)


if __name__ == "__main__":
    if sys.argv[1:2] == ["paper"]:
        paper(*sys.argv[2:])
    else:
        main(sys.argv[1:])
