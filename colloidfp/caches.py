"""A place for numba's compiled kernels where it would find none, as in a read-only container.

numba refuses to define a cached kernel unless it can write beside the source or in the user's cache. This runs
when the package is imported, so it imports nothing heavy, and usually does no more than look at one folder.
"""

import os
import sys
import warnings
from pathlib import Path


def provide_kernel_cache() -> None:
    """If none of numba's own places can be written, point it at a private temporary folder."""
    if any(map(_writable, _shared_places())):
        return
    packages = (file.parent for file in Path(__file__).parent.rglob("__init__.py"))
    if all(_writable(package / "__pycache__") for package in packages):
        return
    try:
        folder = _private_folder()
    except OSError:
        warnings.warn("No folder can be written for compiled code. Set NUMBA_CACHE_DIR to one.", stacklevel=2)
        return
    os.environ["NUMBA_CACHE_DIR"] = folder
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()


def _shared_places() -> list[Path]:
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 - which, unlike Path's, bears a user without a home
    if sys.platform == "win32":
        caches = Path(os.environ.get("LOCALAPPDATA", home))
    elif sys.platform == "darwin":
        caches = home / "Library/Caches"
    else:
        caches = Path(os.environ.get("XDG_CACHE_HOME", home / ".cache"))
    return [caches / "numba", *map(Path, filter(None, [os.environ.get("NUMBA_CACHE_DIR")]))]


def _writable(folder: Path) -> bool:
    """Whether a folder can be written, or made."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.lexists(path)), folder)
    return os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()


def _private_folder() -> str:
    """numba runs what it finds in its cache, so a folder is used again only if nobody else can write in it."""
    import atexit
    import shutil
    import stat
    import tempfile

    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir()) / f"colloidfp-kernels-{os.getuid()}"
        if not os.path.lexists(folder):
            folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return str(folder)
    fresh = tempfile.mkdtemp(prefix="colloidfp-kernels-")
    atexit.register(shutil.rmtree, fresh, ignore_errors=True)
    return fresh
