"""Smooth fields on the grid, at every scale, from which any drift or map of D is put together."""

from typing import NamedTuple

import numpy as np

from .places import Grid

# Widths of Gaussian bumps, in even cells. Each is about as far from the next as it is wide.
_FINE, _MEDIUM, _COARSE = 2.4, 6.0, 14.0
_AT_TRAPS = 1.5, 2.4, 4.0


class Fields(NamedTuple):
    """K vector fields at the cells, shape (K, cells, 2), their divergences, and the energy of a force; 0 for a flow."""

    vector: np.ndarray
    divergence: np.ndarray
    energy_kt: np.ndarray


class Bumps(NamedTuple):
    """K Gaussians of height one at the cells: their values, gradients and Laplacians."""

    value: np.ndarray
    gradient: np.ndarray
    laplacian: np.ndarray

    @classmethod
    def at(cls, grid: Grid, centre_um: np.ndarray, width_um: np.ndarray) -> "Bumps":
        """Return bumps with these centres and widths along x and y, each of shape (K, 2)."""
        parts = []
        for axis, at_um in enumerate(grid.centres_um):
            width = width_um[:, axis, None]
            far = (at_um - centre_um[:, axis, None]) / width
            parts.append(
                np.exp(-np.minimum(far**2, 200) / 2) * [far**0, -far / width, (far**2 - 1) / width**2]
            )

        def product(by_x: int, by_y: int) -> np.ndarray:
            return (parts[0][by_x][:, :, None] * parts[1][by_y][:, None]).reshape(len(centre_um), -1)

        return cls(
            product(0, 0), np.stack([product(1, 0), product(0, 1)], axis=-1), product(2, 0) + product(0, 2)
        )

    @classmethod
    def lattice(cls, grid: Grid, cells: float, *, even_only: bool = False) -> "Bumps":
        """Return bumps that are so many cells apart, and so widen as the cells do."""
        centres, widths = [], []
        for edges in (grid.x_um, grid.y_um):
            size_um, index = np.diff(edges), np.arange(len(edges) - 1)
            span = np.count_nonzero(size_um < 1.01 * grid.cell_um) if even_only else len(index) - cells / 2
            count = int(span / cells) + 1
            places = index.mean() + cells * (np.arange(count) - (count - 1) / 2)
            centres.append(np.interp(places, index, edges[:-1] + size_um / 2))
            widths.append(cells * np.interp(places, index, size_um))
        return cls.at(
            grid, *(np.stack(np.meshgrid(*each), axis=-1).reshape(-1, 2) for each in (centres, widths))
        )

    def forces(self, diffusion_um2_s: float) -> Fields:
        """Return the drift down each bump, if it is an energy of 1 kT."""
        return Fields(-diffusion_um2_s * self.gradient, -diffusion_um2_s * self.laplacian, self.value)

    def flows(self, speed_um_s: float) -> Fields:
        """Return each bump as a flow along x, then each as one along y."""
        vector = np.concatenate([self.value[..., None] * unit for unit in np.eye(2)])
        divergence = np.concatenate(np.moveaxis(self.gradient, -1, 0))
        return Fields(speed_um_s * vector, speed_um_s * divergence, np.zeros_like(divergence))


def about_traps(grid: Grid, traps_um: np.ndarray) -> Bumps:
    """Return a few shapes, each repeated at every trap. What the traps have in common is so seen the sooner."""
    each = [Bumps.at(grid, traps_um, np.full(traps_um.shape, cells * grid.cell_um)) for cells in _AT_TRAPS]
    return Bumps(*(np.sum(part, axis=1) for part in zip(*each, strict=True)))


def offsets_um(grid: Grid, centre_um: np.ndarray) -> np.ndarray:
    """Return each cell's place from a centre, shape (cells, 2)."""
    return np.stack(np.meshgrid(*grid.centres_um, indexing="ij"), axis=-1).reshape(-1, 2) - centre_um


def drift_fields(
    grid: Grid, traps_um: np.ndarray, diffusion_um2_s: float, length_um: float
) -> dict[str, Fields]:
    """Return the drifts by name. The unit of each is 1 kT, over `length_um` if it has no width of its own."""
    speed_um_s, offset = diffusion_um2_s / length_um, offsets_um(grid, traps_um.mean(axis=0)) / length_um
    slopes = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, 1], [-1, 0]]])
    even = np.ones(len(offset))
    linear = (
        speed_um_s * offset @ slopes,
        np.outer(slopes.trace(axis1=1, axis2=2), even) * speed_um_s / length_um,
    )
    return {
        "uniform": Fields(speed_um_s * np.eye(2)[:, None] * even[:, None], *np.zeros((2, 2, len(even)))),
        "traps": about_traps(grid, traps_um).forces(diffusion_um2_s),
        "linear": Fields(*linear, np.zeros((len(slopes), len(even)))),
        "coarse": Bumps.lattice(grid, _COARSE).flows(speed_um_s),
        "medium": Bumps.lattice(grid, _MEDIUM).forces(diffusion_um2_s),
        "fine": Bumps.lattice(grid, _FINE, even_only=True).forces(diffusion_um2_s),
    }


def scalar_fields(grid: Grid, traps_um: np.ndarray, length_um: float) -> dict[str, np.ndarray]:
    """Return the maps by name, each of shape (K, cells)."""
    return {
        "traps": about_traps(grid, traps_um).value,
        "linear": np.tanh(offsets_um(grid, traps_um.mean(axis=0)).T / (5 * length_um)) * 5,
        "coarse": Bumps.lattice(grid, _COARSE).value,
        "medium": Bumps.lattice(grid, _MEDIUM).value,
    }
