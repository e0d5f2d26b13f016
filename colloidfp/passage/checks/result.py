"""The outcome of a check."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd


class Check(NamedTuple):
    """What was tested, on what, whether it passed, and the finding in a sentence."""

    name: str
    subject: str
    passed: bool
    detail: str

    @property
    def message(self) -> str:
        """The finding as a warning gives it."""
        return f"{self.subject}, check of {self.name}: {self.detail}"


def check_table(checks: Iterable[Check]) -> pd.DataFrame:
    """Return checks as a table with the columns ``check, subject, status, detail``."""
    rows = [(c.name, c.subject, "ok" if c.passed else "warning", c.detail) for c in checks]
    return pd.DataFrame(rows, columns=["check", "subject", "status", "detail"])


def some_times(times_s: np.ndarray, most: int = 5) -> str:
    """List the first few of some moments, so that the user can look at the movie there."""
    return ", ".join(f"{t:.1f}" for t in times_s[:most]) + (", ... s" if len(times_s) > most else " s")
