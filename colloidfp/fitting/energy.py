r"""The pair energy, from where pairs were and how they flowed.

The separations of a pair obey a radial Fokker-Planck equation. Summed over a recording, the net number of steps
outward through a separation r is

.. math:: J = -(1 - a)\,r\,(q' + q\,u') + B,

where q is the occupancy per area, weighted by (D_i + D_j) dt; a is the coupling along the line of centres; u is
the energy in kT; and B is the flux that third particles drive, which is linear in u'. Frames sample q without
bias however far apart they are, and J is exact, so this holds at contact, where a mean step is no force. Noise
and blur only smear q. Swapped links change neither q nor J. It needs no equilibrium.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from . import sums as s
from .smoothing import NoisyCurve, averaged, decaying
from .sums import Cells, smear_um2

# These limits are empirical. They hold on the synthetic recordings of docs/validation/fit.md.
# the closest pairs, about which the test's weights are laid: many visits, yet near contact
_NEAR_SHARE = 0.03
_LOSS_SIGMAS = 4  # of some 40 cells, chance passes this in one recording in 500
_LOSS_SHARE = 0.01  # a smaller loss moves the energy by under 0.05 kT
# of the worst loss: a lesser one is that of contact with third particles, in a crowded place
_CROWDED_SHARE = 0.1
_LEAST_STIFFNESS = 0.2  # third particles cannot cancel more of a pair's response; only sparse counts say so


class Alone(NamedTuple):
    """What each particle's own motion does to a pair.

    Attributes
    ----------
    ratio, ratio_sem
        The particles' D, over the D by which their steps were scaled.
    separation_um, factor, outward_per_um
        At some separations: D over its mean where such pairs are, and their mean drift apart over their D.
    """

    ratio: float
    ratio_sem: float
    separation_um: np.ndarray = np.ones(1)
    factor: np.ndarray = np.ones(1)
    outward_per_um: np.ndarray = np.zeros(1)


class Energy(NamedTuple):
    """The energy in kT at the cells' centres, and the test against no force.

    `blind_um` is the separation within which tracks break more often than elsewhere; 0 if there is none.
    `forced_um` and `coupled_um` are how far the force, and the coupling's divergence, drove the pairs apart about
    the inner face of each cell.
    """

    curve: NoisyCurve
    p_value: float
    blind_um: float
    forced_um: np.ndarray
    coupled_um: np.ndarray


class _Faces(NamedTuple):
    """The inner face of each cell. An empty cell stands before the first."""

    at_um: np.ndarray
    width_um: np.ndarray
    """From the centre before to the centre after."""
    density: np.ndarray
    """The mean of q on the two sides."""
    rise: np.ndarray
    """q after less q before."""
    outflow: np.ndarray
    mobility: np.ndarray


def measure_energy(
    sums: s.PairSums, cells: Cells, along: np.ndarray, across: np.ndarray, alone: Alone
) -> Energy:
    """Estimate the energy, given the coupling at the cells' centres."""
    visits, edges = cells.summed(sums.visits), cells.edges_um
    area = np.diff(edges**2) / 2
    ratio = alone.ratio * np.interp(cells.centres_um, alone.separation_um, alone.factor)
    density = _unsmeared(ratio * visits[:, s.OCCUPANCY] / area, cells, smear_um2(sums))
    padded = np.append(0.0, density)
    width_um = np.diff(cells.centres_um, prepend=edges[0] - (edges[1] - edges[0]) / 2)
    faces = _Faces(
        edges[:-1],
        width_um,
        (padded[1:] + padded[:-1]) / 2,
        np.diff(padded),
        _travel_um(sums, cells) / width_um,
        np.maximum(1 - np.interp(edges[:-1], cells.centres_um, along), 0.02),
    )
    weight = faces.density * faces.at_um
    divergence = np.diff(along, prepend=along[0]) / width_um
    divergence += np.interp(faces.at_um, cells.centres_um, along - across) / faces.at_um
    stiffness, pushed = _response(sums, cells, faces, along, across, divergence, alone.ratio)
    pushed += weight * np.interp(faces.at_um, alone.separation_um, alone.outward_per_um)
    excess_flux = faces.outflow + faces.mobility * faces.at_um * faces.rise / faces.width_um - pushed

    # The linear solution has the right impulse at a wall, but the logarithm has the right energy.
    compliance = np.linalg.inv(stiffness)
    fall, bend = compliance @ excess_flux, (faces.rise / faces.density)[1:] - np.diff(np.log(density))
    rise = bend - fall[1:]
    difference = np.diff(np.eye(len(cells)), axis=0)
    counting = 1 / (visits[:, s.FRAMES] * (1 + np.diff(edges) / sums.step_um))
    errors = 2 * compliance[1:, 1:] + difference * counting @ difference.T
    curve = averaged(difference, NoisyCurve(rise, errors), _priors(cells, visits[:, s.FRAMES]))

    lost, blind_um = excess_losses(visits, edges)
    fall[1:] = bend - np.diff(curve.value)
    p_value = _p_value(sums, cells, faces, excess_flux, 2 * stiffness, lost)
    return Energy(curve, p_value, blind_um, faces.mobility * weight * fall, -weight * width_um * divergence)


def _travel_um(sums: s.PairSums, cells: Cells) -> np.ndarray:
    """The net distance that pairs moved outward about each face: half of that within the cell on either side.

    A count of crossings would do only if releases were spread evenly over a cell.
    """
    inflow, inflow_um = sums.visits[:, s.INFLOW], sums.visits[:, s.INFLOW_UM]
    passed = np.cumsum(inflow[::-1])[::-1] - inflow
    within_um = cells.summed(passed * np.diff(s.EDGES_UM) + inflow_um - inflow * s.EDGES_UM[:-1])
    return (within_um + np.append(0.0, within_um[:-1])) / 2


def _unsmeared(density: np.ndarray, cells: Cells, variance_um2: float) -> np.ndarray:
    """Undo the camera's smearing to first order, by moving weight between cells; none goes into a core."""
    area, inner = np.diff(cells.edges_um**2) / 2, cells.edges_um[1:-1]
    outward = variance_um2 / 2 * inner * np.diff(density) / np.diff(cells.centres_um)
    most = np.minimum((density * area)[1:], (density * area)[:-1]) / 3
    return density - np.diff(np.clip(outward, -most, most), prepend=0.0, append=0.0) / area


def _response(
    sums: s.PairSums,
    cells: Cells,
    faces: _Faces,
    along: np.ndarray,
    across: np.ndarray,
    divergence: np.ndarray,
    ratio: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The inward flux at each face for a unit rise of energy at each, and the flux that div M drives.

    The first is also half the covariance of the fluxes' noise.
    """
    group = cells.first_bin[:-1] // s.COARSE
    occupancy = np.maximum(
        ratio * sums.visits[:, s.OCCUPANCY].reshape(-1, s.COARSE).sum(axis=1)[group], 1e-12
    )
    met = ratio * sums.triplets[np.ix_(group, group)] / np.outer(occupancy, occupancy)[..., None]

    cosine = (np.arange(s.COSINES) + 0.5) * 2 / s.COSINES - 1
    first, second = faces.at_um[:, None, None], faces.at_um[None, :, None]
    third = np.sqrt(first**2 + second**2 - 2 * first * second * cosine)
    a, b = (np.interp(third, cells.centres_um, curve, right=0.0) for curve in (along, across))
    between = b * cosine + (a - b) * (second * cosine - first) * (second - first * cosine) / third**2
    direct = cosine * (faces.mobility[:, None] + faces.mobility - 1)[..., None]

    weight = faces.density * faces.at_um
    own = np.sqrt(faces.mobility * weight / faces.width_um)
    others = np.outer(weight / own, weight / own) * (met * (direct + between)).sum(axis=-1)
    values, modes = np.linalg.eigh(np.eye(len(own)) + others)
    stiffness = np.outer(own, own) * (modes * np.maximum(values, _LEAST_STIFFNESS) @ modes.T)

    return stiffness, -weight * ((met @ cosine) @ (weight * faces.width_um * divergence))


def _priors(cells: Cells, frames: np.ndarray) -> list[np.ndarray]:
    """A core at the least separation, which may be as steep as the cells allow, and a tail of any range."""
    centres = cells.centres_um
    closest_um = centres[np.searchsorted(np.cumsum(frames), 0.002 * frames.sum())]
    core = decaying(centres, 8.0, centres[0], 40, 0.03)
    tails = product((0.1, 0.5, 3.0, 10.0), (0.85, 1, 1.2, 1.5, 2, 3), (3, 6, 12, 24))
    return [
        core + decaying(centres, size, spans * closest_um, power, 3 / power) for size, spans, power in tails
    ]


def excess_losses(visits: np.ndarray, edges_um: np.ndarray) -> tuple[np.ndarray, float]:
    """The steps that each cell lost beyond the usual share, and the separation within which that matters."""
    due, lost = visits[:, s.DUE], visits[:, s.LOST]
    outer = np.cumsum(due) > due.sum() / 4
    expected = due * lost[outer].sum() / due[outer].sum()
    excess = np.where(outer, 0.0, lost - expected)
    excess[excess < _LOSS_SIGMAS * np.sqrt(expected + 1)] = 0
    share = excess / np.maximum(due, 1)
    blind = share > max(_LOSS_SHARE, _CROWDED_SHARE * share.max())
    return excess, float(edges_um[1:][blind].max(initial=0.0))


def _p_value(
    sums: s.PairSums, cells: Cells, faces: _Faces, flux: np.ndarray, covariance: np.ndarray, lost: np.ndarray
) -> float:
    """Against no force: the unexplained flux under three smooth weights, each wider than a step.

    A step that was lost because it led to contact is missing from the flux, so the losses count as its error.
    So does what the cells cannot resolve: the bend of the flux where releases crowd into a few of them, and the
    slope of the density in the wide cells far out.
    """
    frames, step_um = cells.summed(sums.visits[:, s.FRAMES]), sums.apparent_step_um
    near_um = cells.edges_um[1 + np.searchsorted(np.cumsum(frames), _NEAR_SHARE * frames.sum())]
    ranges_um = max(near_um / 2, 2 * step_um) * np.array([[1.0], [2.0], [4.0]])
    weights = faces.at_um * np.exp(-((faces.at_um / ranges_um) ** 2) / 2)
    missed = 1.5 * step_um * weights @ lost
    weights *= faces.width_um
    bend = np.diff(np.pad(faces.outflow, 1, "edge"), 2)
    slope = faces.at_um * faces.rise / faces.width_um * (faces.at_um > 1.5 * near_um)
    covariance = covariance + np.diag((bend / 4) ** 2 + (slope / 2) ** 2)
    spread = weights @ covariance @ weights.T + np.outer(missed, missed) + np.diag(missed**2) / 4
    score = weights @ flux
    return float(chdtrc(len(score), score @ np.linalg.pinv(spread, hermitian=True) @ score))
