"""Landscapes whose statistics have closed forms, for the tests and the validation."""

import numpy as np

from colloidfp.simulation.colloids.epochs import draw_epochs

from .setups import FREE, protocol

D = 0.164
LONE = {"traps.hexagon_spacing_um": None, "traps.positions_um": [[0.0, 0.0]]}
_AGES_S = np.append(0, np.geomspace(0.05, 20, 80))
SETTLING = {"age_s": _AGES_S.tolist(), "diffusion_by_age": (1 + 0.5 * np.exp(-_AGES_S / 2)).tolist()}
_RINGS_UM = [0, 0.3, 0.6, 1, 1.5, 2.5, 6]


def landscaped(keys, *changes):
    return protocol(FREE, {"particles.diffusion_um2_s": D, "particles.landscape": keys}, *changes)


def clock_s(keys, age_s):
    """The integral of the factor on D over age."""
    grid_s = np.linspace(0, np.max(age_s), 200_001)
    factor = np.interp((grid_s[1:] + grid_s[:-1]) / 2, keys["age_s"], keys["diffusion_by_age"])
    return np.interp(age_s, grid_s, np.append(0, np.cumsum(factor * np.diff(grid_s))))


def occupancy(depth_kt, faster, epochs, centre_um=0.0):
    """Each epoch's time in six rings about a well 0.6 um wide, over Boltzmann's. A bowl keeps the particle near.

    D is higher in the well by the share `faster`. The drift is then D F + grad D.
    """
    nodes = np.arange(-6, 6.01, 0.08)
    xy = np.stack(np.meshgrid(nodes, nodes), axis=-1).T
    bump = np.exp(-(xy**2).sum(axis=0) / 0.72)
    slope, factor = -xy / 0.36 * bump, 1 + faster * bump
    x, y = (D * (factor * (depth_kt * slope - xy / 2) + faster * slope)).tolist()
    keys = {
        "x_um": (nodes - centre_um).tolist(),
        "y_um": nodes.tolist(),
        "diffusion_by_place": factor.tolist(),
    }
    lone = landscaped(keys | {"drift": [{"x_um_s": x, "y_um_s": y}]}, LONE)
    ages_s = np.arange(150, 1000, 2.0)
    xy_um = draw_epochs(lone, np.full(epochs, 1e3), None, 1, ages_s=ages_s).xy_um[:, :, 0]
    rings = np.digitize(np.hypot(xy_um[..., 0] + centre_um, xy_um[..., 1]), _RINGS_UM[1:-1])
    r = np.arange(0.0005, 6, 0.001)
    exact = np.histogram(r, _RINGS_UM, weights=r * np.exp(depth_kt * np.exp(-(r**2) / 0.72) - r**2 / 4))[0]
    return (rings[..., None] == np.arange(6)).mean(axis=1) * exact.sum() / exact


def clock_errors_s(keys, ages_s, epochs):
    """Each coordinate's estimate of the integral of D over age, less the true one, in seconds of plain diffusion.

    The same paths without the landscape take out most of the noise.
    """
    aged, plain = (
        draw_epochs(landscaped(own, LONE), np.full(epochs, ages_s[-1]), None, 2, ages_s=ages_s).xy_um[:, :, 0]
        for own in (keys, None)
    )
    exact_s = clock_s(keys, ages_s)[:, None]
    errors_s = (aged**2 - plain**2 * exact_s / np.array(ages_s)[:, None]) / (2 * D)
    return np.concatenate(errors_s.T, axis=1).T
