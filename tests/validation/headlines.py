"""The README's headline figures, read from the README, so that the validations hold what it states."""

import re
from pathlib import Path

README = Path(__file__).parents[2] / "README.md"
SIGMAS = 2  # the trials are seeded, so this need not allow for a fresh draw at every run
WORDING = {
    "optima": "{low} to {high}% rms for ranks 2 to 6, and {first}% for rank 1",
    "verdict": "{low} to {high}% false alarms at the 5% level",
    "tracking": "{low} to {high} px rms",
}


def stated(topic):
    """Return the numbers of one headline, by name."""
    pattern = re.sub(r"\\{(\w+)\\}", r"(?P<\1>[\\d.]+)", re.escape(WORDING[topic]))
    found = re.search(pattern, README.read_text(encoding="utf-8"))
    assert found, f"the README no longer says: {WORDING[topic]}"
    return {name: float(text) for name, text in found.groupdict().items()}
