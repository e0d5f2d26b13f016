import io

from colloidfp.compiled import ANNOUNCER, njit


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_only_real_compiling_is_announced_once_and_on_a_terminal(monkeypatch):
    def doubled(x):
        return 2 * x

    doubled.__module__ = "colloidfp.text"
    twice, foreign = njit()(doubled), njit()(lambda x: 2 * x)
    for kernel, stream, values, expected in (
        (twice, Terminal(), (1, 1.0), 1),
        (twice, Terminal(), (1,), 0),
        (twice, io.StringIO(), (1j,), 0),
        (foreign, Terminal(), (1,), 0),
    ):
        monkeypatch.setattr("sys.stderr", stream)
        monkeypatch.setattr(ANNOUNCER, "said", False)
        assert [kernel(value) for value in values] == [2 * value for value in values]
        assert stream.getvalue().count("Compiling") == expected
