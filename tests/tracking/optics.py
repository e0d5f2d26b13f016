"""Synthetic frames of spheres whose look follows from their height, by scalar diffraction.

A sphere is a thin disc that delays and absorbs light. Its field is propagated by the angular spectrum through a
finite aperture, so looks at different heights are not mixtures of each other, and neighbours interfere.
"""

import numpy as np
from scipy import fft, special


def diffracted(path, heights, *, size=128, radii=7.0, noise=2.0, seed=0):
    """Yield float frames on a background of 120. `heights` broadcasts to (frames, particles), in px."""
    rng = np.random.default_rng(seed)
    heights, radii = np.broadcast_to(heights, path.shape[:2]), np.broadcast_to(radii, path.shape[1])
    frequency = 2 * np.pi * fft.fftfreq(size)
    k = np.hypot(frequency[:, None], frequency) + 1e-9
    wavenumber, aperture = 2 * np.pi / 3.5, np.exp(-((k / 0.75) ** 4))
    discs = [(2 * np.pi * r * special.j1(k * r) / k * aperture).astype(np.complex64) for r in radii]
    blur = (k**2 / (2 * wavenumber)).astype(np.float32)
    for centres, own in zip(path, heights, strict=True):
        spectrum = np.zeros((size, size), np.complex64)
        for (x, y), z, disc in zip(centres, own, discs, strict=True):
            shift = np.outer(np.exp(-1j * frequency * y), np.exp(-1j * frequency * x)).astype(np.complex64)
            phase = np.float32(z) * blur  # a lamp's light is only partly coherent, which damps far fringes
            spectrum += disc * shift * np.exp(-((phase / 3) ** 2)) * (np.cos(phase) - 1j * np.sin(phase))
        field = 1 + (0.92 * np.exp(0.45j) - 1) * fft.ifft2(spectrum)
        yield 120 * np.abs(field) ** 2 + noise * rng.standard_normal((size, size))
