"""Forks, in a process of their own, since only the program may make them."""

import subprocess
import sys
import time

import pytest

from colloidfp.cores import Forks, available_cores

needs_forks = pytest.mark.skipif(
    sys.platform != "linux" or available_cores() < 2, reason="forks need two Linux cores"
)
START = "import os, time, warnings\nfrom colloidfp.cores import Forks, allow_forks\nallow_forks()\n"


def run(code):
    """The output ends only when every fork has ended, so one that hangs fails the test."""
    return subprocess.run([sys.executable, "-c", START + code], capture_output=True, text=True, timeout=60)


def test_a_script_that_imports_the_package_is_never_forked():
    with Forks(1, time.time) as forks:
        forks.start()
        assert forks.results() == []


@needs_forks
def test_forks_share_their_preparation_and_pass_on_results_and_warnings():
    done = run(
        """
ready = []
def work(x):
    warnings.warn(f"about {x}")
    return 2 * x, os.getpid(), ready
with Forks(3, work, lambda: ready.append(os.getpid())) as forks, warnings.catch_warnings(record=True) as caught:
    forks.start(1)
    forks.start(20)
    values, makers, prepared = zip(*forks.results())
print(values, len({*makers, os.getpid()}), prepared == ([makers[0]],) * 2, ready, *(w.message for w in caught))
"""
    )
    assert (done.stdout, done.stderr) == ("(2, 40) 3 True [] about 1 about 20\n", "")


@needs_forks
@pytest.mark.parametrize("fault", ["1 / 0", "os.kill(os.getpid(), 9)", "(lambda: 0)"])
def test_a_fork_that_fails_gives_no_result_and_spoils_no_other(fault):
    done = run(
        f"""
with Forks(2, lambda bad: {fault} if bad else "good") as forks:
    forks.start(True)
    forks.start(False)
    print(forks.results())
"""
    )
    assert (done.stdout, done.stderr) == ("['good']\n", "")


@needs_forks
@pytest.mark.parametrize(
    ("prepare", "end"), [("None", "os.kill(os.getpid(), 9)"), ("lambda: time.sleep(99)", "1 / 0")]
)
def test_no_fork_outlives_a_program_that_is_killed_or_fails(prepare, end):
    assert run(f"with Forks(2, int, {prepare}):\n    {end}").returncode != 0
