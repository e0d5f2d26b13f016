"""``colloidfp sample``."""

from pathlib import Path

from ..arguments import checked_path
from ..io.claims import refuse_edited
from ..io.output import PathLike, atomic_file

_PACKAGE = Path(__file__).parents[1]


def sample(output: PathLike = "sample") -> Path:
    """Copy the tutorial's synthetic experiment into a folder. A file that was edited there is never replaced.

    The sample is half a minute of movie, an hour of tracks, their reset logs, and ``protocol.toml``, which lists them.

    Parameters
    ----------
    output
        The folder to write.

    Returns
    -------
    pathlib.Path
        That folder.

    Raises
    ------
    InputError
        If the folder cannot be written, or already holds a different file under one of the sample's names.

    Examples
    --------
    >>> len(cfp.load_protocol(cfp.sample("sample") / "protocol.toml").recordings)
    2
    """
    folder = checked_path(output, "output")
    contents = {folder / path.name: path.read_bytes() for path in _shipped().iterdir() if path.is_file()}
    for path, content in contents.items():
        refuse_edited(path, content)
    for path, content in contents.items():
        with atomic_file(path) as staged:
            staged.write_bytes(content)
    return folder


def _shipped() -> Path:
    """A wheel holds the sample inside the package, and a clone beside it."""
    inside = _PACKAGE / "sample_data"
    return inside if inside.is_dir() else _PACKAGE.parent / "sample_data"
