"""Each command's options and messages. The work is done by the public function of the same name.

That function is loaded only when it is called, so nothing here may import a heavy library at the top.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import colloidfp as cfp

from ..errors import InputError
from .printing import show_findings, show_fit, show_table

ProtocolArgument = Annotated[
    str, typer.Argument(metavar="PROTOCOL", help="A TOML file, or a bundled name such as colloids-L3.")
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a key of the protocol.")
]
FolderOption = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the results.")]
FileOption = Annotated[
    Path, typer.Option("--output", "-o", metavar="FILE", help="File to write; its suffix picks the format.")
]
RatesOption = Annotated[
    str | None, typer.Option("--rates", metavar="R,...", help="Reset rates per particle, in 1/s.")
]
WorkersOption = Annotated[int | None, typer.Option(metavar="W", help="Cores to use; by default all.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the dask scheduler at this address.")
]


def numbers(text: str | None, option: str) -> list[float] | None:
    """Parse the comma-separated value of an option; None if it was not given."""
    if text is None:
        return None
    if re.search(r"\d,0\d", text):
        raise InputError(option, f"'{text}' seems to have a decimal comma", "Write it like 0.01,0.05.")
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(option, f"'{text}' is not a list of numbers", "Write it like 0.01,0.05.") from None


def demo(output: FolderOption = Path("colloidfp-demo")) -> None:
    """Film a synthetic experiment in the virtual lab, and analyse it."""
    print("Synthetic data: one movie, and track tables at seven rates, from the virtual lab.", flush=True)
    show_findings(cfp.demo(output))
    print(f"Report: {output / 'report.html'}")


def sample(output: FolderOption = Path("sample")) -> None:
    """Copy the tutorial's movie, tracks and protocol into a folder."""
    print(f"Wrote the synthetic sample. Its protocol is {cfp.sample(output) / 'protocol.toml'}")


def init(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="A bundled protocol.")] = "colloids-L3",
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="File to write.")] = Path(
        "experiment.toml"
    ),
) -> None:
    """Write a protocol to fill in, starting from a bundled one."""
    print(f"Wrote {cfp.init(name, output)}. Edit it to match your set-up; its comments say how.")


def plan(
    protocol: ProtocolArgument,
    rank: Annotated[int, typer.Option(metavar="K", help="The arrival rank whose optimal rate is wanted.")],
    hours: Annotated[float, typer.Option(metavar="H", help="Microscope time, transport included.")],
    output: FolderOption,
    pilot: Annotated[
        bool, typer.Option("--pilot/--theory", help="Plan from the protocol's recordings, if it lists any.")
    ] = True,
    model: Annotated[
        bool, typer.Option("--model", help="Plan for the optimum of the model that `fit` gives.")
    ] = False,
    seed: Annotated[
        int | None, typer.Option(metavar="S", help="Seed of the schedules; by default a new one.")
    ] = None,
    settings: SetOption = None,
) -> None:
    """Recommend rates for a budget of hours, and write their schedules."""
    result = cfp.plan(
        protocol, rank, hours, pilot=pilot, model=model, seed=seed, output=output, overrides=settings or ()
    )
    show_table(result.rates)
    print(f"{result.sentence}\nWrote the schedules and {output / 'report.html'}")


def schedule(
    protocol: ProtocolArgument,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FILE", help="A .csv, .json, .mat or .txt; a folder for a campaign."
        ),
    ],
    rate: Annotated[float | None, typer.Option(help="Reset rate per particle, in 1/s.")] = None,
    duration_s: Annotated[float | None, typer.Option(help="Search time to cover.")] = None,
    events: Annotated[int | None, typer.Option(help="Number of resets, in place of a duration.")] = None,
    seed: Annotated[
        int | None, typer.Option(help="The same seed gives the same file; by default a new one.")
    ] = None,
    hours: Annotated[float | None, typer.Option(help="Plan a campaign with this wall time.")] = None,
    rates: Annotated[
        str | None, typer.Option(metavar="R,...", help="Campaign: its rates, if not the protocol's.")
    ] = None,
    blocks: Annotated[int | None, typer.Option(help="Campaign: recordings at each rate.")] = None,
    suffix: Annotated[
        str | None,
        typer.Option("--format", metavar="csv|json|mat|txt", help="Campaign: its schedules' format."),
    ] = None,
    settings: SetOption = None,
) -> None:
    """Make reset times for the tweezers: one recording's, or a campaign's."""
    if rate is not None and (hours, rates, blocks, suffix) == (None,) * 4:
        result = cfp.schedule(
            protocol, rate, duration_s, events=events, seed=seed, output=output, overrides=settings or ()
        )
        print(f"{result.summary}\nWrote {output}, from the seed {result.settings.seed}")
    elif hours is not None and (rate, duration_s, events) == (None,) * 3:
        plan = cfp.campaign(
            protocol,
            numbers(rates, "--rates"),
            hours,
            blocks=blocks,
            seed=seed,
            suffix=suffix or "csv",
            output=output,
            overrides=settings or (),
        )
        show_table(plan.rates.round({"wall_s": 0, "search_s": 0}).astype({"wall_s": int, "search_s": int}))
        print(f"Wrote {len(plan.blocks)} schedules to {output}: run them in the order of campaign.csv.")
    else:
        raise InputError(
            "schedule",
            "the options describe neither one recording nor a campaign",
            "Give --rate with --duration-s or --events; or give --hours, with --rates.",
        )


def preview(
    protocol: Annotated[
        str, typer.Argument(metavar="PROTOCOL|MOVIE", help="A protocol that lists a movie, or a bare movie.")
    ],
    output: FileOption,
    recording: Annotated[
        int | None, typer.Option(metavar="I", help="Which recording, from 0; by default the first movie.")
    ] = None,
    start_s: Annotated[float, typer.Option(metavar="T", help="From when to track the movie.")] = 0.0,
    duration_s: Annotated[float, typer.Option(metavar="T", help="How much of the movie to track.")] = 20.0,
    frames: Annotated[int, typer.Option(metavar="K", help="How many frames a picture shows.")] = 4,
    overrides: SetOption = None,
    pixel_size_um: Annotated[float | None, typer.Option(metavar="P", help="Size of a pixel, in um.")] = None,
    diameter_um: Annotated[
        float | None, typer.Option(metavar="D", help="Diameter of a particle, in um.")
    ] = None,
    particles: Annotated[
        int | None, typer.Option(metavar="N", help="Trapped particles in a bare movie.")
    ] = None,
    fps: Annotated[float | None, typer.Option(metavar="F", help="Frame rate, if the movie lacks it.")] = None,
) -> None:
    """Draw detections, traps and line on a movie, as .png, .pdf or .mp4."""
    result = cfp.preview(
        protocol,
        recording=recording,
        start_s=start_s,
        duration_s=duration_s,
        frames=frames,
        output=output,
        overrides=overrides or (),
        pixel_size_um=pixel_size_um,
        diameter_um=diameter_um,
        particles=particles,
        fps=fps,
    )
    print(f"Wrote {output}: {result}")


def analyze(
    protocol: ProtocolArgument,
    output: FolderOption,
    settings: SetOption = None,
    report: Annotated[bool, typer.Option(help="Write report.html and the figures.")] = True,
) -> None:
    """Turn movies or tracks into ranks, optimal rates and a report."""
    show_findings(cfp.analyze(protocol, output, overrides=settings or (), report=report))
    print(f"Report: {output / 'report.html'}" if report else f"Tables: {output}")


def track(
    movie: Annotated[
        list[Path],
        typer.Argument(metavar="MOVIE...", help="A video, TIFF stack or image folder, or its parts."),
    ],
    pixel_size_um: Annotated[float, typer.Option(metavar="P", help="Size of a pixel, in um.")],
    diameter_um: Annotated[float, typer.Option(metavar="D", help="Diameter of a particle, in um.")],
    output: FileOption,
    particles: Annotated[
        int | None, typer.Option(metavar="N", help="Number of trapped particles; others are left out.")
    ] = None,
    fps: Annotated[
        float | None, typer.Option(metavar="F", help="Frame rate, if the movie lacks it or has it wrong.")
    ] = None,
    method: Annotated[str, typer.Option(metavar="auto|follow|trackpy", help="How to track.")] = "auto",
    polarity: Annotated[
        str, typer.Option(metavar="auto|bright|dark", help="How a particle's centre looks.")
    ] = "auto",
    min_contrast: Annotated[
        float | None, typer.Option(help="Least contrast, as a share of a typical particle's (0.4).")
    ] = None,
    crop_px: Annotated[
        str | None,
        typer.Option(metavar="X0,Y0,X1,Y1", help="Look only at this box; positions stay in the whole frame."),
    ] = None,
    workers: WorkersOption = None,
    channel: Annotated[int | None, typer.Option(help="Channel to track, from 0.")] = None,
    z_plane: Annotated[int | None, typer.Option(help="Plane of a z stack to track, from 0.")] = None,
    position: Annotated[int | None, typer.Option(help="Stage position or series to track, from 0.")] = None,
    dataset: Annotated[
        str | None, typer.Option(help="Array to track, in an HDF5, Zarr or .mat file.")
    ] = None,
    axes: Annotated[str | None, typer.Option(help="Axes of a stack that names none, as in TCYX.")] = None,
    mask_px: Annotated[int | None, typer.Option(help="Plain trackpy: its diameter.")] = None,
    min_mass: Annotated[float | None, typer.Option(help="Plain trackpy: its minmass.")] = None,
    search_range_um: Annotated[float | None, typer.Option(help="Plain trackpy: the longest step.")] = None,
    memory_frames: Annotated[int | None, typer.Option(help="Plain trackpy: its memory (3).")] = None,
) -> None:
    """Turn one recording into a track table."""
    options = {
        "method": method,
        "polarity": polarity,
        "min_contrast": min_contrast,
        "crop_px": crop_px and crop_px.strip("[]() ").replace(",", " ").split(),
        "workers": workers,
        "channel": channel,
        "z_plane": z_plane,
        "position": position,
        "dataset": dataset,
        "axes": axes,
        "mask_px": mask_px,
        "min_mass": min_mass,
        "search_range_um": search_range_um,
        "memory_frames": memory_frames,
    }
    given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    table = cfp.track(movie, pixel_size_um, diameter_um, particles=particles, fps=fps, output=output, **given)
    doubts = f"{table['doubtful'].sum()} of {len(table)} positions are doubtful"
    print(
        f"Wrote {output}: {table['particle'].nunique()} tracks in {table['frame'].nunique()} frames; "
        + (doubts if "look_core" in table else "plain trackpy does not judge which positions are doubtful")
    )


def convert(
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="Tracks or features from any common program.")
    ],
    output: FileOption,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y,FRAME,PARTICLE",
            help="Columns by name or by number from 1; or pairs like x_um=1,y_um=2.",
        ),
    ] = None,
    pixel_size_um: Annotated[float | None, typer.Option(help="Write both pixels and um.")] = None,
    search_range: Annotated[
        float | None, typer.Option(help="For unlinked features: the longest step, in the table's unit.")
    ] = None,
) -> None:
    """Write a track table in the standard form: frame, particle, x, y."""
    tracks = cfp.convert(
        table, output, columns=columns, pixel_size_um=pixel_size_um, search_range=search_range
    )
    unit = (
        "pixels" if "x_um" not in tracks else "um" if tracks["x"].equals(tracks["x_um"]) else "pixels and um"
    )
    print(
        f"Wrote {output}: {len(tracks):,} rows, {tracks['particle'].nunique():,} tracks, "
        f"frames {tracks['frame'].min()} to {tracks['frame'].max()}, in {unit}."
    )


def predict(
    protocol: ProtocolArgument,
    output: FolderOption,
    rates: RatesOption = None,
    waits: Annotated[
        str | None, typer.Option(metavar="poisson|periodic|gamma", help="The reset clock to predict for.")
    ] = None,
    distance_um: Annotated[
        float | None, typer.Option(metavar="L", help="Predict for a line at this distance instead.")
    ] = None,
    symmetry: Annotated[
        bool, typer.Option("--symmetry", help="Also use the lines that the traps' symmetry makes equivalent.")
    ] = False,
    settings: SetOption = None,
) -> None:
    """Predict all rates, and the optimal ones, from recordings at any."""
    overrides = list(settings or ())
    if distance_um is not None:
        overrides.append(f"target.distance_um={distance_um}")
    if symmetry:
        overrides.append("analysis.use_symmetry=true")
    prediction = cfp.predict(
        protocol, rates_per_s=numbers(rates, "--rates"), waits=waits, output=output, overrides=overrides
    )
    show_table(prediction.optima)
    print(f"{prediction.range_sentence}\nWrote {output / 'report.html'}")


def fit(
    protocol: ProtocolArgument,
    output: FolderOption,
    rates: RatesOption = None,
    still: Annotated[
        bool,
        typer.Option("--still-sample", help="State that the sample has no flow, so that none is fitted."),
    ] = False,
    settings: SetOption = None,
) -> None:
    """Measure the interactions, and find the optima and their causes."""
    overrides = [*(settings or ()), *(["analysis.still_sample=true"] if still else [])]
    show_fit(cfp.fit(protocol, rates_per_s=numbers(rates, "--rates"), output=output, overrides=overrides))
    print(f"Report: {output / 'report.html'}")


def optimum(
    ranks: Annotated[
        Path,
        typer.Argument(
            metavar="RANKS",
            help="A table of rate_per_s, rank, mean_s and sem_s, or of arrival times; or a folder.",
        ),
    ],
    output: FileOption,
    rule: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="smooth, or the paper's colloid, abp, chemotactic or grid; add -control to a model for its control.",
        ),
    ] = "smooth",
    rounding_variance_s2: Annotated[
        float | None,
        typer.Option(
            metavar="V",
            help="Added to each squared error. The colloid rule adds 1/12, for times rounded to whole "
            "seconds; 0 switches it off.",
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        typer.Option(metavar="F", help="Fraction by which the grid rule must beat rate 0; 0.01 by default."),
    ] = None,
    exclude_rates: Annotated[str | None, typer.Option(metavar="R,...", help="Rates to leave out.")] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="Seed of the bootstrap.")] = 0,
) -> None:
    """Find each rank's optimal rate in a table of means."""
    optima = cfp.optimum(
        ranks,
        rule,
        rounding_variance_s2=rounding_variance_s2,
        threshold=threshold,
        exclude_rates_per_s=numbers(exclude_rates, "--exclude-rates") or (),
        seed=seed,
        output=output,
    )
    show_table(optima)
    print(f"Wrote {output}")


def compare(
    result: Annotated[
        Path,
        typer.Argument(
            metavar="DIR",
            help="A folder from analyze, simulate, theory or predict, or a table of arrival times.",
        ),
    ],
    reference: Annotated[Path, typer.Argument(metavar="REFERENCE_DIR", help="Another such folder or table.")],
    output: FolderOption,
    seed: Annotated[int, typer.Option(metavar="S", help="Seed of the overall test.")] = 0,
) -> None:
    """Test whether a result departs from a reference."""
    comparison = cfp.compare(result, reference, output=output, seed=seed)
    if len(comparison.table):
        show_table(comparison.table.drop(columns=["sem_s", "reference_sem_s"]), most=40)
    print(f"{comparison.sentence}\nWrote {output / 'report.html'}")


def theory(
    context: typer.Context,
    output: FolderOption,
    protocol: Annotated[
        str | None, typer.Argument(metavar="[PROTOCOL]", help="A protocol, which gives what is left out.")
    ] = None,
    distances_um: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Each particle's distance from its trap to the line."),
    ] = None,
    diffusion_um2_s: Annotated[
        str | None,
        typer.Option(metavar="D[,D,...]", help="Diffusion coefficient, of all or of each particle."),
    ] = None,
    scope: Annotated[
        str | None,
        typer.Option(metavar="local|global", help="A reset clock for each particle, or one for all."),
    ] = None,
    rates: RatesOption = None,
    waits: Annotated[
        str,
        typer.Option(
            metavar="poisson|periodic",
            help="periodic resets every 1/rate, and reports its gain over poisson.",
        ),
    ] = "poisson",
    settings: SetOption = None,
    fps: Annotated[
        float | None,
        typer.Option(metavar="F", help="Frame rate of a camera, which misses crossings between frames."),
    ] = None,
) -> None:
    """Compute exact means and optima of non-interacting searchers."""
    if (protocol is None) == (distances_um is None):
        raise InputError("theory", "it needs one set of distances", "Give a PROTOCOL or --distances-um.")
    choices: dict[str, Any] = {"scope": scope, "waits": waits}  # checked there, in any letter case
    if (source := context.get_parameter_source("waits")) and source.name == "DEFAULT":
        del choices["waits"]  # a protocol's own then stands
    result = cfp.theory(
        protocol or numbers(distances_um, "--distances-um") or [],
        numbers(diffusion_um2_s, "--diffusion-um2-s"),
        rates_per_s=numbers(rates, "--rates"),
        fps=fps,
        output=output,
        overrides=settings or (),
        **choices,
    )
    show_table(result.optima.drop(columns=["low_per_s", "high_per_s"]))
    if "periodic_gain" in result.optima:
        low, high = result.optima["periodic_gain"].agg(["min", "max"])
        print(f"The best fixed period saves {low:.1%} to {high:.1%} of the time of the best Poisson clock.")
    print(f"Wrote optima.csv and ranks.csv to {output}")


def simulate(
    protocol: ProtocolArgument,
    output: FolderOption,
    control: Annotated[bool, typer.Option("--control", help="Run the non-interacting control.")] = False,
    rates: RatesOption = None,
    runs: Annotated[int | None, typer.Option(metavar="N", help="Runs at each rate.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="S", help="Seed of the random numbers.")] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    trajectories: Annotated[
        int, typer.Option(metavar="K", help="Save K example runs at each rate as track tables.")
    ] = 0,
    animate: Annotated[bool, typer.Option("--animate", help="Save the example runs as movies too.")] = False,
    field: Annotated[
        bool, typer.Option("--field", help="Save the chemotactic field of one run a rate.")
    ] = False,
    settings: SetOption = None,
) -> None:
    """Simulate a protocol's model, or its control, over many rates.

    Rates, runs and seed default to the protocol's. Repeat the command to resume it, or with more runs or
    rates to extend it.
    """
    result = cfp.simulate(
        protocol,
        control=control,
        rates_per_s=numbers(rates, "--rates"),
        runs=runs,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        trajectories=trajectories,
        animate=animate,
        field=field,
        output=output,
        overrides=settings or (),
    )
    has_optima = (result.optima["status"] != "unresolved").any()
    show_table(result.optima if has_optima else result.curves.table)
    print(f"Wrote {output}")


def reproduce(
    output: FolderOption,
    figures: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FIGURE]...",
            help="2, 3, 4, a panel such as 4a, S1 to S5, table1, tableS1, or theory. By default all.",
        ),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Simulate for minutes, not for hours.")] = False,
    analysis: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="A folder of analyze, to show in Fig. 4a, b. It may be repeated."),
    ] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Compute the paper's figures, beside its published values."""
    from ..paper.exhibit import DIFFERS
    from ..paper.reproduction import PAGE_NAME, tally
    from ..report.words import format_value

    values = cfp.reproduce(
        figures or (),
        quick=quick,
        analyses=analysis or (),
        workers=workers,
        scheduler=scheduler,
        output=output,
    ).values
    print(tally(values))
    for row in values[values["verdict"] == DIFFERS].itertuples():
        print(f"  {row.figure}, {row.quantity}: {format_value(row.computed)}; published: {row.published}")
    print(f"Wrote {output / PAGE_NAME}")


GROUPS: dict[str, list[Callable[..., None]]] = {
    "Everyday commands, in the order of use": [demo, sample, init, plan, schedule, preview, analyze],
    "Single steps of an analysis": [track, convert, predict, fit, optimum, compare],
    "Theory and simulation": [theory, simulate, reproduce],
}
"""Every command, as ``--help`` lists them."""
