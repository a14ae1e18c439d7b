"""A real scheduler and two worker processes, all on loopback."""

import socket
import threading
import time

import joblib
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster, get_worker

from jeek_connectome import load_results, run_study
from jeek_connectome.cli import main
from jeek_connectome.utils.parallel import parallel_map


@pytest.fixture
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as connected:
        yield connected


def assert_same(found, expected):
    assert found.summary == expected.summary
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(found.tables[name], table, check_exact=True)


def test_the_command_line_gives_the_local_results(client, on_disk, tmp_path, no_figures):
    assert main(on_disk) == 0
    local = load_results(tmp_path / "out")
    assert (
        main(
            [
                *on_disk,
                "--overwrite",
                "--scheduler",
                client.scheduler.address,
                "--work-dir",
                str(tmp_path / "work"),
            ]
        )
        == 0
    )
    assert_same(load_results(tmp_path / "out"), local)
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    sent = []

    class Big:
        def __reduce__(self):
            sent.append(1)
            return list, ([1, 2, 3],)

    with joblib.parallel_config(backend="dask"):
        assert list(parallel_map(lambda big, i: big[i % 3], Big(), range(30))) == [1, 2, 3] * 10
    assert len(sent) < 5  # Dask pickles an argument a few times to send it once


@pytest.mark.parametrize("memory", ["1GB", 0])
def test_a_killed_worker_changes_nothing(client, cohort, memory):
    options = {"cv": 5, "n_repeats": 2, "n_permutations": 199, "memory": memory}
    killed = []

    def kill_a_worker_in_mid_evaluation():
        def count(dask_worker):
            return (
                psutil.Process().pid,
                dask_worker.state.executed_count,
                len(dask_worker.state.executing),
            )

        for _ in range(3000):
            workers = client.run(count).values()
            busy = [pid for pid, _, executing in workers if executing]
            if sum(done for _, done, _ in workers) >= (9 if memory else 2) and busy:
                psutil.Process(busy[0]).kill()
                return killed.append(busy[0])
            time.sleep(0.01)

    killer = threading.Thread(target=kill_a_worker_in_mid_evaluation, daemon=True)
    killer.start()
    with joblib.parallel_config(backend="dask"):
        found = run_study(cohort, **options)
    assert killed
    assert_same(found, run_study(cohort, **options))


def test_an_unreachable_scheduler(on_disk, capsys):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert main([*on_disk, "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}"]) == 1
    assert "No Dask scheduler answered" in capsys.readouterr().err


def test_a_cluster_with_no_worker_yet_is_waited_for():
    options = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster, Client(cluster):
        threading.Timer(0.3, cluster.scale, [1]).start()
        with joblib.parallel_config(backend="dask"):
            assert list(parallel_map(lambda *_: bool(get_worker()), None, [0])) == [True]
