"""The plain stand-ins give what the vector instructions give."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

WITHOUT_A_PRIVATE_NAME = """
import gc, sys, numpy, pytest
gc.disable()
from llvmlite import ir
del ir.IRBuilder.fma
with pytest.warns(UserWarning, match="Plain ones stand in"):
    from tests.simulation.test_vectors import kernel_outputs
    numpy.savez(sys.argv[1], **kernel_outputs())
"""


def check_lanes():
    from numba import njit

    from colloidfp.simulation.vectors import below, choose, every, get, look_up, put, put_whole, root

    @njit
    def work(values, table, rows):
        a, b = get(values, 0, 0), get(values, 1, 1)
        put_whole(rows, 1, 9 * a)
        first, _, _, last = look_up(table, rows, 1)
        put(values, 0, 1, choose(a, b, root(a) / b, 2.0) - first * last + every(0.5))
        return below(a, b)

    values, table = np.random.default_rng(1).random((2, 2, 2, 16), np.float32)
    a, b, table = values[0, 0], values[1, 1], table.reshape(16, 4)
    assert work(values, table, np.zeros((2, 16), np.uint32)) == (a < b) @ 2 ** np.arange(16)
    found = table[(9 * a).astype(int)]
    np.testing.assert_allclose(
        values[0, 1], np.where(a < b, a**0.5 / b, 2) - found[:, 0] * found[:, 3] + 0.5, rtol=1e-5
    )


def kernel_outputs():
    from colloidfp.simulation import vectors
    from colloidfp.simulation.abp.noise import unit_vector
    from colloidfp.simulation.chemotactic.field import exchange, new_field, new_probes
    from tests.simulation.chemotactic.small import small

    check_lanes()
    field, probes = new_field(small(box_um=1.0)), new_probes(50)
    x_um, y_um = np.random.default_rng(0).normal(0, 0.02, (2, 50))
    exchange(field, probes, x_um, y_um, np.linspace(1, 2, 50), 1.0)
    turns = [unit_vector(angle) for angle in np.linspace(-3, 3, 50)]
    return {"fast": bool(vectors.UNCOUNTED), "cells": field.cells, "sensed": probes.sensed, "turns": turns}


def test_kernels_give_the_same_without_numbas_private_names(tmp_path):
    subprocess.run(
        [sys.executable, "-c", WITHOUT_A_PRIVATE_NAME, tmp_path / "plain.npz"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_OPT": "0"},
        cwd=Path(__file__).parents[2],
        check=True,
    )
    fast = kernel_outputs()
    with np.load(tmp_path / "plain.npz") as plain:
        assert fast["fast"] and not plain["fast"]
        np.testing.assert_allclose(plain["turns"], fast["turns"], rtol=0, atol=1e-14)
        for ours, theirs in [
            (plain["cells"], fast["cells"]),
            *zip(plain["sensed"], fast["sensed"], strict=True),
        ]:
            assert np.abs(ours - theirs).max() < 1e-5 * np.abs(theirs).max()
