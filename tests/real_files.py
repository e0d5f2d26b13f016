"""Where the real files made by other people are. docs/validation/real-files.md says where each is published."""

import os
from pathlib import Path

ABSENT = "the real files are absent: set COLLOIDFP_REAL_DATA as docs/validation/real-files.md says"


def real_folder():
    """Return the folder that COLLOIDFP_REAL_DATA names, or None if it names none."""
    named = os.environ.get("COLLOIDFP_REAL_DATA")
    return Path(named).resolve() if named and Path(named).is_dir() else None
