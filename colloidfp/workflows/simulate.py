"""``colloidfp simulate``."""

from collections.abc import Iterable
from pathlib import Path

from ..arguments import ArgumentError, whole_number
from ..cores import one_blas_thread
from ..io.claims import claim_folder
from ..io.output import PathLike
from ..protocol import Overrides, ProtocolLike, load_protocol
from ..simulation.models import model_of
from ..simulation.result import SimulationResult, simulate_protocol
from ..simulation.sweep.plan import with_arguments
from . import delivered

MAX_TRAJECTORIES = 100  # at each rate; they are examples to look at, and each is a file


@one_blas_thread
def simulate(
    protocol: ProtocolLike,
    *,
    control: bool = False,
    rates_per_s: Iterable[float] | float | None = None,
    runs: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    trajectories: int = 0,
    animate: bool = False,
    field: bool = False,
    output: PathLike | None = None,
    overrides: Overrides = (),
) -> SimulationResult:
    """Simulate a protocol's model at each reset rate, and find the optimal rate of each rank.

    The same seed gives the same arrivals for any number of workers, on a cluster, and after a resume.

    Parameters
    ----------
    protocol, overrides
        A protocol, its file or a bundled name, and changes to its keys.
    control
        Run the model's matched non-interacting control.
    rates_per_s, runs, seed
        Reset rates per particle, runs at each rate, and the seed; by default the protocol's.
    workers
        Cores to use on this machine; by default all.
    scheduler
        Address of a dask scheduler, whose workers then do the work.
    trajectories
        Number of example runs at each rate whose positions are kept, and saved as track tables.
    animate
        Also save each example run as a movie; one run a rate if `trajectories` is 0.
    field
        Save the chemical field of one run at each rate, as an array and a picture. Chemotactic model only.
    output
        Folder for the results. Finished chunks are kept there, so calling again resumes or extends the sweep.

    Returns
    -------
    SimulationResult
        Every run's arrivals, the rank curves and the optimal rates.

    Raises
    ------
    InputError
        If the model cannot run these settings, or `output` holds a sweep with other ones.

    References
    ----------
    Vatash, Goldfarb, Rudyak and Roichman, "Rank-dependent optimal resetting in multiparticle search".

    Examples
    --------
    >>> result = cfp.simulate("colloids-L4", control=True, rates_per_s=[0.01, 0.02], runs=200)
    >>> result.arrivals
    Arrivals of 400 runs at 2 rates; see .table
    """
    resolved = with_arguments(load_protocol(protocol, overrides), rates_per_s, runs, seed)
    examples = max(whole_number(trajectories, "trajectories", 0, MAX_TRAJECTORIES), int(animate))
    if (animate or field) and output is None:
        raise ArgumentError("output", "movies and fields need a folder to be saved in", "Give one.")
    if field and (control or not model_of(resolved).lays_field):
        raise ArgumentError("field", "only the full chemotactic model lays a field", "Leave it out.")
    with claim_folder(output, "simulate", [resolved]):
        result = simulate_protocol(
            resolved,
            bool(control),
            checkpoints=None if output is None else Path(output),
            workers=workers,
            scheduler=scheduler,
            examples=examples,
            fields=field,
            animate=animate,
        )
        return delivered(result, result.warnings, output)
