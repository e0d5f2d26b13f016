"""Against a real scheduler and real workers, each a process that listens on loopback only."""

import json
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple

import pytest

from colloidfp import DataWarning, InputError
from colloidfp.simulation.sweep import runner
from tests.simulation.sweep.helpers import arrivals_of, saved_chunks, sweep_of, wait_until

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::colloidfp.StatisticalWarning")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster(NamedTuple):
    address: str
    scheduler: subprocess.Popen
    workers: list


@pytest.fixture
def cluster(tmp_path, request):
    count = getattr(request, "param", 1)
    with ExitStack() as stack:

        def start(program, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *LOOPBACK, *arguments]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        file = tmp_path / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        options = ["--no-nanny", "--nthreads", "1", "--local-directory", tmp_path]
        started = [start("worker", address, *options) for _ in range(count)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=240)
        yield Cluster(address, scheduler, started)


def kill_midway(process, folder):
    """Return how many chunks were finished at the kill."""
    wait_until(lambda: len(saved_chunks(folder)) >= 4)
    process.kill()
    return len(saved_chunks(folder))


@pytest.mark.parametrize("cluster", [2], indirect=True)
def test_a_lost_worker_changes_nothing_and_a_lost_scheduler_loses_nothing(cluster, tmp_path):
    sweep = sweep_of(12_000, (0.1, 0.2))
    local = arrivals_of(sweep)
    with ThreadPoolExecutor(1) as watcher:
        killed = watcher.submit(kill_midway, cluster.workers[0], tmp_path / "a")
        assert arrivals_of(sweep, output=tmp_path / "a", scheduler=cluster.address).equals(local)
        assert killed.result() < len(sweep.chunks)

        watcher.submit(kill_midway, cluster.scheduler, tmp_path / "b")
        with pytest.raises(InputError, match="scheduler was lost"):
            arrivals_of(sweep_of(40_000, (0.1, 0.2)), output=tmp_path / "b", scheduler=cluster.address)
    assert len(saved_chunks(tmp_path / "b")) >= 4
    assert arrivals_of(sweep, output=tmp_path / "b").equals(local)


@pytest.mark.filterwarnings("error::colloidfp.DataWarning")
def test_the_loss_of_every_worker_is_announced(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "QUIET_S", 0.2)
    with ThreadPoolExecutor(1) as watcher:
        watcher.submit(kill_midway, cluster.workers[0], tmp_path / "a")
        with pytest.raises(DataWarning, match="lost all its workers"):
            arrivals_of(sweep_of(40_000, (0.1, 0.2)), output=tmp_path / "a", scheduler=cluster.address)
    assert len(saved_chunks(tmp_path / "a")) >= 4


@pytest.mark.slow
def test_a_cluster_without_the_package_is_refused(tmp_path, request):
    (tmp_path / "colloidfp.py").write_text("raise ImportError('not installed')")  # the cluster starts here
    with pytest.raises(InputError, match="another colloidfp, or none"):
        arrivals_of(sweep_of(10), scheduler=request.getfixturevalue("cluster").address)


@pytest.mark.filterwarnings(
    "ignore::colloidfp.DataWarning"
)  # on a busy machine the worker may be slow to start
def test_an_adaptive_cluster_starts_from_no_workers(tmp_path):
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": tmp_path,
    }
    with distributed.LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **options) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)
        assert not cluster.workers
        assert arrivals_of(sweep_of(10), scheduler=cluster.scheduler_address).equals(
            arrivals_of(sweep_of(10))
        )


def test_an_unreachable_scheduler_is_an_input_error(monkeypatch, tmp_path):
    monkeypatch.setattr(runner, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no scheduler could be reached"):
            arrivals_of(sweep_of(10), output=tmp_path, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("address", ["", "127.0.0.1", "127.0.0.1:port", "127.0.0.1:99999", "a://b://c"])
def test_a_malformed_address_is_refused_without_connecting(address, monkeypatch):
    monkeypatch.setattr(distributed, "Client", lambda *_, **__: pytest.fail("it tried to connect"))
    with pytest.raises(InputError, match="not the address"):
        arrivals_of(sweep_of(10), scheduler=address)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"colloidfp\[cluster\]"):
        arrivals_of(sweep_of(10), scheduler="unused")
