"""Derive the prior of the rule smooth: the table `USUAL` in colloidfp/ranks/shapes.py.

``python -m tests.validation.smooth_prior`` prints it. Paste it there, then run `smooth_rule` on a fresh seed.

Every control curve that has a minimum is reduced to its slope about it, and each system's curves are clustered by
Ward's method. A cluster is one row: its curves
share q and u0, and each has its own p and kappa, whose mean and deviation the row holds.
"""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.optimize import least_squares

from colloidfp.ranks.shapes import slope

from .control_curves import true_curves

SYSTEMS = {"colloids": (0.4, 6), "abp": (0.2, 3), "chemotactic": (0.4, 5)}
"""Each system's chance, and its number of rows. Noisy means cannot show a curve's skew, so the prior supplies it.
The colloids' curves are the least skewed and the chemotactic the most, and equal chances keep both biases small."""
U = np.linspace(-3, 2, 21)  # ln(r / r*): the rates that an experiment spans
SLOPE_ERROR = 0.01 * (1 + np.abs(U))  # about what means with 1% noise show
START, LEEWAY = np.array([0.9, -2.0, 0.7, 0.2]), np.array([0.3, 4.0, 0.5, 1.0])
"""q, u0, p and kappa, and how loosely a fit is held to them. It matters where a slope leaves one of them open."""
LEAST_DEVIATIONS = {"colloids": (0.05, 0.04), "abp": (0.11, 0.07), "chemotactic": (0.11, 0.07)}
"""Of p and kappa, added in quadrature; empirical. The active controls give few curves, so they get more."""


def misfit(curve, q, knee, power, curvature):
    x = curve.best + U
    known = (x >= curve.span[0]) & (x <= curve.span[1])
    return ((curvature * slope(U, power, knee, q) - curve.log_mean(x, 1)) / SLOPE_ERROR)[known]


def fitted(curves):
    """Return q, u0, p and kappa of each curve, shape (curves, 4), with the first two shared."""

    def unpacked(values):
        return np.column_stack([np.tile(values[:2], (len(curves), 1)), values[2:].reshape(-1, 2)])

    def residuals(values):
        rows = unpacked(values)
        held = ((rows - START) / LEEWAY).ravel()
        return np.concatenate([held, *(misfit(curve, *row) for curve, row in zip(curves, rows, strict=True))])

    return unpacked(least_squares(residuals, np.append(START[:2], np.tile(START[2:], len(curves)))).x)


def rows_of(system):
    chance, clusters = SYSTEMS[system]
    curves = [curve for curve in true_curves() if curve.system == system and np.isfinite(curve.best)]
    alone = [fitted([curve])[0] for curve in curves]
    slopes = [curvature * slope(U, power, knee, q) / SLOPE_ERROR for q, knee, power, curvature in alone]
    cluster = fcluster(linkage(slopes, "ward"), clusters, "maxclust")
    for members in (np.flatnonzero(cluster == label) for label in np.unique(cluster)):
        q, knee, power, curvature = fitted([curves[index] for index in members]).T
        row = [chance * len(members) / len(curves), q[0], knee[0]]
        # A curve shows its p in proportion to its curvature.
        for values, weight, least in zip(
            (power, curvature), (curvature**2, None), LEAST_DEVIATIONS[system], strict=True
        ):
            mean = np.average(values, weights=weight)
            row += [mean, np.sqrt(np.average((values - mean) ** 2, weights=weight) + least**2)]
        yield row


def derived():
    """Return the table, with each system's rows in order of falling curvature."""
    return np.array([row for system in SYSTEMS for row in sorted(rows_of(system), key=lambda row: -row[5])])


if __name__ == "__main__":
    for row in derived():
        print(f"    {tuple(row.round(2).tolist())},")
