from io import BytesIO
from typing import NamedTuple

import pytest
from hypothesis import settings

from tests.real_files import ABSENT, real_folder

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the program in this process."""
    from colloidfp.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="module")
def blank_figures():
    """Reports build their figures but save blanks, for the modules that do not look at them."""
    from PIL import Image

    Image.new("L", (1, 1)).save(png := BytesIO(), "PNG")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "colloidfp.report.figure_files.figure_files", lambda *_: {"png": png.getvalue(), "pdf": b""}
        )
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of real files made by other people, which is not part of the project."""
    if (folder := real_folder()) is None:
        pytest.skip(ABSENT)
    return folder
