"""``colloidfp demo``: film a synthetic experiment, and analyse it as a real one."""

from pathlib import Path

import tomli_w

from ..analysis.findings import Findings
from ..cores import one_blas_thread
from ..io.claims import claim_folder, refuse_edited
from ..io.output import PathLike, atomic_file
from ..progress import progress
from ..protocol import load_protocol
from ..simulation import lab
from .analyze import analyze

_SETTINGS = {"camera.fps": 5, "title": "Six colloids, with the line 4 \N{MICRO SIGN}m away."}
# Seven rates about the late optima, as the paper's rule needs; a third of this length does not show the departure.
_RATES_PER_S = (0.005, 0.0075, 0.011, 0.016, 0.023, 0.034, 0.05)
_TRACKED_S = 6 * 3600
_MOVIE_RATE_PER_S = 0.05
_MOVIE_S = 45  # a few arrivals and resets: a minute of movie costs as much as ten hours of tracks
_IMAGE_PX = 256, 256


@one_blas_thread
def demo(output: PathLike = "colloidfp-demo") -> Findings:
    """Make synthetic track tables at seven rates and one movie, then run `analyze` on them all.

    The results go into `output`, and the recordings into its folder ``synthetic``. The protocol there,
    ``demo.toml``, is an example to copy. The report also shows the interactions that the steps reveal, and what
    each does to the optima.

    Parameters
    ----------
    output
        The folder to write.

    Returns
    -------
    Findings
        As `analyze` gives them.

    Raises
    ------
    InputError
        If the folder cannot be written, or holds another command's result.

    Examples
    --------
    >>> cfp.demo("colloidfp-demo").optima  # doctest: +SKIP
    """
    with claim_folder(output, "analyze"):
        return analyze(_filmed(Path(output) / "synthetic"), output)


def _filmed(data: Path) -> Path:
    """Write the recordings, and return the protocol that lists them."""
    protocol = load_protocol("colloids-L4", _SETTINGS)
    with progress("Filming in the virtual lab", len(_RATES_PER_S) + 1) as advance:
        recordings = []
        for seed, rate in enumerate(_RATES_PER_S):
            recordings.append(lab.record(protocol, rate, _TRACKED_S, seed=seed, image_px=_IMAGE_PX))
            advance(1)
        text = lab.save_recordings(recordings, data, tracks=".parquet").read_text(encoding="utf-8")
        filmed = lab.record(protocol, _MOVIE_RATE_PER_S, _MOVIE_S, seed=len(recordings), image_px=_IMAGE_PX)
        (entry,) = load_protocol(filmed.save(data / "movie", movie=True)).recordings

    movie = {
        "path": f"movie/{entry.path}",
        "rate_per_s": entry.rate_per_s,
        "reset_log": f"movie/{entry.reset_log}",
    }
    tables, heading, entries = text.partition("[[recordings]]\n")
    content = f"{tables}{heading}{tomli_w.dumps(movie)}\n{heading}{entries}".encode()
    refuse_edited(data / "demo.toml", content)
    with atomic_file(data / "demo.toml") as staged:
        staged.write_bytes(content)
    return data / "demo.toml"
