"""Normal deviates for all lanes at once: SFC64 and Box-Muller, in arithmetic that vectorises.

The logarithm, sine and cosine are series, since a call to the maths library would end vectorisation.
"""

import math

import numpy as np

from ..vectors import multiply_add
from .state import GENERATOR, LANES, kernel

_ONE_BITS = np.uint64(0x3FF << 52)
_MANTISSA = np.uint64((1 << 52) - 1)
_TWO_TO_52_BITS = np.uint64(0x433 << 52)
_ANGLE_BITS = 24  # of 64; the other 40 let the radius reach 7.5 standard deviations

# Terms enough for errors of about 1e-9, far below any statistical error.
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(7)))
_COSINE_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(8)))
_ATANH_SERIES = tuple(1 / (2 * k + 1) for k in reversed(range(6)))


def seeded_generators(seed: np.random.SeedSequence) -> np.ndarray:
    """Return one record of generators, lane i in the state that NumPy gives the i-th child of `seed`."""
    generators = np.zeros(1, GENERATOR)
    for lane in range(LANES):
        child = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, lane))
        for name, word in zip(
            GENERATOR.names or (), np.random.SFC64(child).state["state"]["state"], strict=True
        ):
            generators[name][0, lane] = word
    return generators


@kernel
def next_bits(generator: np.record, lane: int) -> np.uint64:
    """Return 64 random bits: the output of NumPy's SFC64, bit for bit."""
    a, b, c = generator.a[lane], generator.b[lane], generator.c[lane]
    bits = a + b + generator.counter[lane]
    generator.counter[lane] += np.uint64(1)
    generator.a[lane] = b ^ (b >> np.uint64(11))
    generator.b[lane] = c + (c << np.uint64(3))
    generator.c[lane] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    return bits


@kernel
def _series(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = multiply_add(total, x, coefficients[index])
    return total


@kernel
def unit_vector(angle: float) -> tuple[float, float]:
    """Return the cosine and sine of an angle, to 2e-9 within [-pi, pi] and to rounding for small angles."""
    half = 0.5 * angle
    cosine, sine = _series(_COSINE_SERIES, half * half), half * _series(_SINE_SERIES, half * half)
    return cosine * cosine - sine * sine, 2.0 * sine * cosine


@kernel
def logarithm(x: float) -> float:
    r"""Return :math:`\ln x = e \ln 2 + 2\,\mathrm{atanh}\frac{m - 1}{m + 1}` for :math:`x = 2^e m`."""
    bits = np.float64(x * math.sqrt(2.0)).view(np.uint64)  # the factor centres m on 1
    exponent = np.uint64(_TWO_TO_52_BITS | (bits >> np.uint64(52))).view(np.float64) - (2.0**52 + 1023.0)
    mantissa = np.uint64(_ONE_BITS | (bits & _MANTISSA)).view(np.float64)
    ratio = (mantissa - math.sqrt(2.0)) / (mantissa + math.sqrt(2.0))
    return exponent * math.log(2.0) + 2.0 * ratio * _series(_ATANH_SERIES, ratio * ratio)


@kernel
def normal_pair(bits: np.uint64) -> tuple[float, float]:
    """Turn 64 bits into two normal deviates: 40 for the radius, which reaches 7.5, and 24 for the angle."""
    high = (bits >> np.uint64(_ANGLE_BITS)) << np.uint64(_ANGLE_BITS - 12)
    low = (bits << np.uint64(52 - _ANGLE_BITS)) & _MANTISSA
    uniform = np.uint64(_ONE_BITS | high).view(np.float64) - (1.0 - 2.0 ** (_ANGLE_BITS - 65))
    turn = np.uint64(_ONE_BITS | low).view(np.float64) - 1.5
    radius = math.sqrt(-2.0 * logarithm(uniform))
    cosine, sine = unit_vector(2.0 * math.pi * turn)
    return radius * cosine, radius * sine


@kernel
def fill_normal(generator: np.record, noise: np.ndarray) -> None:
    """Fill `noise`, of shape (pairs, 2 * LANES), with the two deviates of a lane LANES apart."""
    for row in range(len(noise)):
        for lane in range(LANES):
            noise[row, lane], noise[row, LANES + lane] = normal_pair(next_bits(generator, lane))
