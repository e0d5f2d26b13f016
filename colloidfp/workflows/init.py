"""``colloidfp init``."""

from pathlib import Path

from ..io.claims import refuse_edited
from ..io.output import PathLike, atomic_file
from ..protocol import bundled_text


def init(name: str, output: PathLike) -> Path:
    """Write a commented copy of the bundled protocol `name`. An edited file at `output` is never replaced.

    Parameters
    ----------
    name
        Such as ``"colloids-L3"``.
    output
        The file to write.

    Returns
    -------
    pathlib.Path
        That file.

    Raises
    ------
    InputError
        If no bundled protocol has this name, or the file exists and differs.

    Examples
    --------
    >>> cfp.load_protocol(cfp.init("colloids-L3", "experiment.toml")).count
    6
    """
    text, path = bundled_text(name).encode(), Path(output)
    refuse_edited(path, text)
    with atomic_file(path) as staged:
        staged.write_bytes(text)
    return path
