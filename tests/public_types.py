"""What an editor must see of the package. `make lint` checks this file with mypy; nothing runs it."""

from typing import assert_type

import colloidfp as cfp


def use() -> None:
    assert_type(cfp.analyze("experiment.toml"), cfp.Findings)
    assert_type(cfp.simulate("colloids-L3").curves, cfp.RankCurves)
    assert_type(cfp.exact.critical_fraction(), float)
    # mypy fails on an ignore that is not needed, so each of these lines must be an error.
    cfp.analyse("experiment.toml")  # type: ignore[attr-defined]
    cfp.analyze("experiment.toml", outptu="results")  # type: ignore[call-arg]
