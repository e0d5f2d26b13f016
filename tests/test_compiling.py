import io

import numba

from colloidfp.cli.compiling import MESSAGE, compiling_announced


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_only_real_compiling_is_announced_once_and_on_a_terminal(monkeypatch):
    twice = numba.njit(lambda x: 2 * x)
    for stream, values, expected in (
        (Terminal(), (1, 1.0), 1),
        (Terminal(), (1,), 0),
        (io.StringIO(), (1j,), 0),
    ):
        monkeypatch.setattr("sys.stderr", stream)
        with compiling_announced():
            assert [twice(value) for value in values] == [2 * value for value in values]
        assert stream.getvalue().count(MESSAGE) == expected
