"""A linear fit whose terms come in groups, each shrunk toward zero as far as the data allow.

A group's coefficients are normal about zero. Their size is unknown: it is nothing with even odds, and otherwise
spread evenly in its logarithm. The evidence for each size (MacKay, Neural Computation 4, 415, 1992) weighs it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

FREE = np.inf
"""The size of a group that is not shrunk."""

_SIZES = np.append(0.0, np.geomspace(0.01, 1, 15))  # as shares of a group's largest
_PLAIN = 100.0  # odds at which a group counts as shown; noise gives them less than once in 1000
_BROAD = 1e6  # the size that stands for `FREE`, in units in which coefficients are about one


class Estimate(NamedTuple):
    """The coefficients, a root R of their covariance R R^T, and the prior variance of each group that was used."""

    value: np.ndarray
    root: np.ndarray
    variances: dict[str, float]


@dataclass(frozen=True, eq=False)
class Problem:
    """The normal equations ``information @ value = score``.

    Attributes
    ----------
    group
        The name of each coefficient's group.
    largest
        The greatest size that each group can have, or `FREE`. A group that is not listed is zero.
    """

    information: np.ndarray
    score: np.ndarray
    group: np.ndarray
    largest: Mapping[str, float]

    def shown(self) -> dict[str, float]:
        """Return the variances of the free groups and of those that the data plainly need, the best first."""
        variances = {name: _BROAD**2 for name, size in self.largest.items() if size == FREE}
        while others := [name for name in self.largest if name not in variances]:
            weighed = {name: self._weighed(name, variances) for name in others}
            best = max(others, key=lambda name: weighed[name][0])
            if weighed[best][0] < np.log(_PLAIN):
                break
            variances[best] = weighed[best][1]
        return variances

    def doubted(self, shown: Mapping[str, float]) -> dict[str, float]:
        """Return the variances of all groups: one that is not shown may still be there, at a size that hides."""
        variances = dict(shown)
        for name in [*(name for name in self.largest if name not in shown), *shown]:
            if self.largest[name] != FREE:
                variances[name] = self._weighed(name, variances)[1]
        return variances

    def solved(self, variances: Mapping[str, float]) -> Estimate:
        """Return the fit with these groups alone."""
        used, (upper, _) = self._factor(variances)
        value, root = np.zeros(len(self.score)), np.zeros((len(self.score), len(used)))
        root[used] = solve_triangular(upper, np.eye(len(used)), check_finite=False)
        value[used] = root[used] @ (self.score[used] @ root[used])
        return Estimate(value, root, dict(variances))

    def _factor(self, variances: Mapping[str, float]) -> tuple[np.ndarray, tuple[np.ndarray, bool]]:
        prior = np.array([variances.get(name, 0.0) for name in self.group.tolist()])
        used = np.flatnonzero(prior > 0)
        precision = self.information[np.ix_(used, used)] + np.diag(1 / prior[used])
        return used, cho_factor(precision, check_finite=False)

    def _weighed(self, name: str, variances: Mapping[str, float]) -> tuple[float, float]:
        """The log odds that a group is there, given the others; and the one variance that acts as its sizes do."""
        own = np.flatnonzero(self.group == name)
        used, factor = self._factor({**variances, name: 0.0})
        cross = self.information[np.ix_(used, own)]
        taken = cho_solve(factor, cross, check_finite=False) if len(used) else cross
        precision, modes = np.linalg.eigh(self.information[np.ix_(own, own)] - cross.T @ taken)
        precision, pull = np.maximum(precision, 0.0), (self.score[own] - self.score[used] @ taken) @ modes

        tried = (self.largest[name] * _SIZES[:, None]) ** 2
        left = tried / (1 + tried * precision)
        evidence = np.sum(left * pull**2 - np.log1p(tried * precision), axis=1) / 2
        odds = np.logaddexp.reduce(evidence[1:]) - np.log(len(_SIZES) - 1)
        weight = np.exp(evidence - evidence.max()) * np.append(len(_SIZES) - 1, np.ones(len(_SIZES) - 1))
        power = (left + (left * pull) ** 2) @ (precision + 1e-12)
        return float(odds), float(np.interp(weight @ power / weight.sum(), power, tried[:, 0]))
