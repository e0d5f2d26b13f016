"""The outcome of a check, whatever was checked."""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .errors import DataWarning, Gravity, Note, StatisticalWarning, gravity_of

_OF_EPOCHS = (
    "epochs alike over time",
    "epochs independent",
    "resets blind to the particles",
    "recordings alike",
    "directions alike",
)
_SYMPTOMS = {
    "traps": ("returns", "return rule", *_OF_EPOCHS),
    "spacing": (),
    "selection": ("waits", *_OF_EPOCHS),
    "log": (),
    "release": (),
    "mishap": (),
    "motion": ("diffusion", "noise", "flow", *_OF_EPOCHS),
    "returns": ("return rule", *_OF_EPOCHS),
    "steps": ("return rule",),
}
"""Causes, those that explain most first, each with the checks that it makes fail too unless it is mended."""
_OF_SCARCITY = ("censoring", "runs")  # the errors already show these


class Check(NamedTuple):
    """What was tested, on what, whether it passed, and the finding in a sentence.

    A fault is `mended` if the results allow for it, so that it cannot pass for an interaction.
    """

    name: str
    subject: str
    passed: bool
    detail: str
    mended: bool = False

    @classmethod
    def judged(cls, name: str, subject: str, failed: bool, evidence: str, meaning: str) -> "Check":
        """Build a check that states its evidence and, if it failed, what that means."""
        return cls(name, subject, not failed, f"{evidence}: {meaning}" if failed else evidence)


def check_table(checks: Iterable[Check]) -> pd.DataFrame:
    """Return checks as a table with the columns ``check, subject, status, detail``."""
    rows = [(c.name, c.subject, "ok" if c.passed else "warning", c.detail) for c in checks]
    return pd.DataFrame(rows, columns=["check", "subject", "status", "detail"])


def failure_messages(checks: Iterable[Check]) -> dict[str, str]:
    """Return one message for each cause, by name and the gravest first: a finding, and where else it holds."""
    failed = sorted((check for check in checks if not check.passed), key=lambda check: check.mended)
    explained = {name for check in failed if not check.mended for name in _SYMPTOMS.get(check.name, ())}
    failures: dict[str, dict[str, list[str]]] = {name: {} for name in _SYMPTOMS}
    for check in failed:
        if check.name not in explained:
            failures.setdefault(check.name, {}).setdefault(check.subject, []).append(check.detail)
    messages: dict[str, str] = {}
    for name, found in failures.items():
        if found:
            first, *others = found
            names = ", ".join(others[:5]) + (", ..." if len(others) > 5 else "")
            also = f" It also failed for {len(others)} more, in the checks table: {names}." if others else ""
            text = f"{first}, check of {name}: {' '.join(found[first])}{also}"
            messages[name] = Note(text, min(_gravity(check) for check in failed if check.name == name))
    return dict(sorted(messages.items(), key=lambda item: gravity_of(item[1])))


def _gravity(failed: Check) -> Gravity:
    return Gravity.DOUBT if failed.mended or failed.name in _OF_SCARCITY else Gravity.FAULT


def warn_of(checks: Iterable[Check]) -> None:
    """Give one warning for each cause among the checks that failed."""
    for name, message in failure_messages(checks).items():
        warnings.warn(message, StatisticalWarning if name in _OF_EPOCHS else DataWarning, stacklevel=3)


def some_times(times_s: np.ndarray, most: int = 5) -> str:
    """List the first few of some moments, so that the user can look at the movie there."""
    return ", ".join(f"{t:.1f}" for t in times_s[:most]) + (", ... s" if len(times_s) > most else " s")
