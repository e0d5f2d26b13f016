"""``colloidfp theory``."""

import os
from dataclasses import replace
from typing import Any, TypeGuard, cast

from numpy.typing import ArrayLike

from ..arguments import ArgumentError, choice, positive_number, positive_numbers
from ..cores import one_blas_thread
from ..errors import InputError, noted_warnings
from ..exact.searchers import Scope, Waits, checked_diffusion, own_diffusion
from ..io.claims import claim_folder
from ..io.output import PathLike
from ..protocol import Overrides, Protocol, ProtocolLike, load_protocol
from ..reference.matched import NonInteracting
from ..reference.theory import TheoryResult, stated_conditions, theory_conditions, theory_result
from ..results import Conditions
from . import delivered


class _Unstated(str):
    """A default that a protocol's own value replaces, as it would not the same value given outright."""


_UNSTATED = cast(Waits, _Unstated("poisson"))


@one_blas_thread
def theory(
    distances_um: ArrayLike | ProtocolLike,
    diffusion_um2_s: ArrayLike | None = None,
    scope: Scope | None = None,
    rates_per_s: ArrayLike | None = None,
    *,
    waits: Waits = _UNSTATED,
    fps: float | None = None,
    output: PathLike | None = None,
    overrides: Overrides = (),
) -> TheoryResult:
    """Compute the exact mean arrival times and optimal rates of non-interacting searchers.

    Parameters
    ----------
    distances_um
        Each searcher's distance from its trap to the line. Or a protocol, its file or a bundled name, which
        then also gives every argument that is left out. Its camera counts if it lists recordings or sets
        ``simulation.camera_sampling``, so that the theory matches its analysis or its simulation. Swimmers
        need a protocol.
    diffusion_um2_s
        The diffusion coefficient, or one for each searcher.
    scope
        ``"global"`` for one clock that resets all, ``"local"`` for a clock each.
    rates_per_s
        Reset rates per particle for the curves; by default zero, and a grid about the optima.
    waits
        ``"poisson"``, the default, or ``"periodic"`` for a reset every 1 / r.
    fps
        Frame rate of a camera, which misses crossings between frames. By default none is missed.
    output
        Folder for optima.csv and ranks.csv.
    overrides
        Keys of the protocol to change, as `load_protocol` takes them.

    Returns
    -------
    TheoryResult
        The curves and the optima, without error.

    Raises
    ------
    InputError
        For an impossible value, too many searchers, or a protocol that has no exact theory.

    References
    ----------
    Vatash, Goldfarb, Rudyak and Roichman, "Rank-dependent optimal resetting in multiparticle search".

    Examples
    --------
    >>> cfp.theory([1.0] * 6, 1.0, "local").optima["rate_per_s"].round(2).tolist()
    [0.19, 0.94, 1.71, 2.26, 2.63, 2.89]
    >>> cfp.theory("colloids-L4", rates_per_s=[0.02]).ranks.shape
    (6, 4)
    """
    given = {
        "diffusion_um2_s": None if diffusion_um2_s is None else _diffusion(diffusion_um2_s),
        "scope": None if scope is None else choice(scope, "scope", "local", "global"),
        "waits": None if waits is _UNSTATED else choice(waits, "waits", "poisson", "periodic"),
        "fps": None if fps is None else positive_number(fps, "fps"),
    }
    rates = None if rates_per_s is None else positive_numbers(rates_per_s, "rates_per_s", zero=True).tolist()
    protocol = None
    if _names_protocol(distances_um):
        protocol = _changed(load_protocol(distances_um, overrides), given)
        conditions = _conditions(protocol, filmed=fps is not None)
        listed = {
            *protocol.reset.rates_per_s,
            *(e.rate_per_s for e in protocol.recordings if e.rate_per_s is not None),
        }
        rates = (sorted(listed) or None) if rates is None else rates
    else:
        conditions = _given_conditions(distances_um, given, overrides)
    with claim_folder(output, "theory", [protocol]):
        with noted_warnings() as notes:
            result = theory_result(conditions, rates, protocol)
        return delivered(result, notes, output)


_KEYS = {
    "diffusion_um2_s": "particles.diffusion_um2_s",
    "scope": "reset.scope",
    "waits": "reset.waits",
    "fps": "camera.fps",
}


def _diffusion(given: ArrayLike) -> float | list[float]:
    values = checked_diffusion(given).tolist()
    return values[0] if len(values) == 1 else values


def _changed(protocol: Protocol, given: dict[str, Any]) -> Protocol:
    """A D that is given replaces both the protocol's common one and its list."""
    changes = {_KEYS[name]: value for name, value in given.items() if value is not None}
    if (diffusion := given["diffusion_um2_s"]) is not None:
        _ = protocol.colloids  # refuses any other model
        own = own_diffusion(diffusion, protocol.count).tolist() if isinstance(diffusion, list) else None
        changes["particles.own_diffusion_um2_s"] = own
        changes["particles.diffusion_um2_s"] = diffusion if own is None else None
    return load_protocol(protocol, changes)


def _names_protocol(given: object) -> TypeGuard[ProtocolLike]:
    """A number written as text is still a distance."""
    if isinstance(given, str):
        return not given.strip().replace(".", "", 1).isdecimal()
    return isinstance(given, Protocol | os.PathLike)


def _given_conditions(distances_um: object, given: dict[str, Any], overrides: Overrides) -> Conditions:
    distances = positive_numbers(distances_um, "distances_um").tolist()
    for name in ("diffusion_um2_s", "scope"):
        if given[name] is None:
            raise ArgumentError(
                name, "it is missing", "Give it, or give a protocol in place of the distances."
            )
    if overrides:
        raise ArgumentError("overrides", "there is no protocol to change", "Give one, or leave this out.")
    waits = given["waits"] or "poisson"
    return theory_conditions(distances, given["diffusion_um2_s"], given["scope"], waits, given["fps"])


def _conditions(protocol: Protocol, filmed: bool) -> Conditions:
    conditions = stated_conditions(protocol, "the theory", protocol.camera.fps)
    if filmed or protocol.recordings:
        conditions = replace(conditions, interpolated=False)
    else:
        conditions = Conditions.simulated(protocol)
    if lacking := NonInteracting(conditions).assumptions:
        cause = f"the exact theory needs {' and '.join(lacking)}"
        raise InputError(
            protocol.source,
            cause,
            "Simulate this protocol's control instead: `colloidfp simulate --control`.",
        )
    return conditions
