"""The outcome of a check, whatever was checked."""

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

    @classmethod
    def judged(cls, name: str, subject: str, failed: bool, evidence: str, meaning: str) -> "Check":
        """Build a check that states its evidence and, if it failed, what that means."""
        return cls(name, subject, not failed, f"{evidence}: {meaning}" if failed else evidence)


def check_table(checks: Iterable[Check]) -> pd.DataFrame:
    """Return checks as a table with the columns ``check, subject, status, detail``."""
    rows = [(c.name, c.subject, "ok" if c.passed else "warning", c.detail) for c in checks]
    return pd.DataFrame(rows, columns=["check", "subject", "status", "detail"])


def failure_messages(checks: Iterable[Check]) -> list[str]:
    """Return one message for each kind of check that failed: its first finding, and where else it failed."""
    failures: dict[str, list[Check]] = {}
    for check in checks:
        if not check.passed:
            failures.setdefault(check.name, []).append(check)
    messages = []
    for first, *others in failures.values():
        names = ", ".join(check.subject for check in others[:5]) + (", ..." if len(others) > 5 else "")
        also = f" The checks table has {len(others)} more such finding(s): {names}." if others else ""
        messages.append(f"{first.subject}, check of {first.name}: {first.detail}{also}")
    return messages


def some_times(times_s: np.ndarray, most: int = 5) -> str:
    """List the first few of some moments, so that the user can look at the movie there."""
    return ", ".join(f"{t:.1f}" for t in times_s[:most]) + (", ... s" if len(times_s) > most else " s")
