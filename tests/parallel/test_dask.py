"""A real scheduler and two worker processes, all on loopback."""

import os
import socket
import threading
import time
from dataclasses import replace

import joblib
import nibabel as nib
import numpy as np
import pandas as pd
import psutil
import pytest
from conftest import IS_WINE, WINE_STALLS_DASK
from distributed import Client, LocalCluster, get_worker

from jeek_connectome import load_cohort, load_results, run_study
from jeek_connectome.cli import main
from jeek_connectome.parallel.tasks import parallel_map

WORKER_BYTES = 500_000_000

pytestmark = pytest.mark.skipif(IS_WINE, reason=WINE_STALLS_DASK)


@pytest.fixture
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "memory_limit": WORKER_BYTES,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as connected:
        yield connected


def kill_a_busy_worker(client, after):
    """Return a list that gets the worker's process, once `after` tasks are done."""
    killed = []

    def count(dask_worker):
        return os.getpid(), dask_worker.state.executed_count, len(dask_worker.state.executing)

    def watch():
        for _ in range(6000):
            workers = client.run(count).values()
            busy = [pid for pid, _, executing in workers if executing]
            if sum(done for _, done, _ in workers) >= after and busy:
                psutil.Process(busy[0]).kill()
                return killed.append(busy[0])
            time.sleep(0.01)

    threading.Thread(target=watch, daemon=True).start()
    return killed


def assert_same(found, expected):
    assert found.summary | {"command": None} == expected.summary | {"command": None}
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(found.tables[name], table, check_exact=True)


@pytest.mark.slow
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
    # Which worker gets a brief task is the scheduler's choice.
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 20

    sent = []

    class Big:
        def __reduce__(self):
            sent.append(1)
            return list, ([1, 2, 3],)

    with joblib.parallel_config(backend="dask"):
        assert list(parallel_map(lambda big, i: big[i % 3], Big(), range(30))) == [1, 2, 3] * 10
    assert len(sent) < 5  # Dask pickles an argument a few times to send it once


@pytest.mark.slow
def test_a_score_is_predicted_alike_in_memory_on_disk_and_on_dask(client, cohort):
    scored = replace(cohort, groups=None)
    options = {
        "test": "age",
        "site": "site",
        "cv": 3,
        "n_permutations": 19,
        "n_accuracy_permutations": 9,
    }
    local = run_study(scored, **options)
    with joblib.parallel_config(backend="dask"):
        assert_same(run_study(scored, **options), local)
        on_disk = run_study(scored, memory=0, **options)
    np.testing.assert_allclose(
        *(own.tables["predictions"]["predicted"] for own in (on_disk, local)), atol=1e-4
    )


@pytest.mark.parametrize("memory", ["1GB", 0])
@pytest.mark.slow
def test_a_killed_worker_changes_nothing(client, cohort, memory):
    options = {"cv": 5, "n_repeats": 2, "n_permutations": 199, "memory": memory}
    killed = kill_a_busy_worker(client, after=9 if memory else 2)
    with joblib.parallel_config(backend="dask"):
        found = run_study(cohort, **options)
    assert killed
    assert_same(found, run_study(cohort, **options))


@pytest.mark.filterwarnings("ignore:The global p:jeek_connectome.JeekWarning")
@pytest.mark.slow
def test_a_store_larger_than_a_workers_memory(client, tmp_path, monkeypatch):
    (tmp_path / "series").mkdir()
    rng, names = np.random.default_rng(0), [f"sub-{i}" for i in range(220)]
    for i, name in enumerate(names):
        series = rng.normal(size=(60, 400))
        series[:, 1] += i % 2 * series[:, 0]
        np.save(tmp_path / "series" / name, series)
    people = pd.DataFrame({"id": names, "group": ["control", "patient"] * 110})

    def study(**options):
        cohort = load_cohort(tmp_path / "series", people, "group", "schaefer400", lazy=True)
        return run_study(cohort, cv=2, n_permutations=49, n_resamples=2, **options)

    local = study(n_jobs=2)
    # The workers are other processes, so this stops only the client from reading a series.
    monkeypatch.setattr("jeek_connectome.io.series.runs.read_grid", None)
    killed = kill_a_busy_worker(client, after=22)  # while the store is being written
    first = set(client.run(os.getpid).values())
    with joblib.parallel_config(backend="dask"):
        assert_same(study(work_dir=tmp_path / "work"), local)
    assert sum(path.stat().st_size for path in tmp_path.glob("work/**/*.npy")) > WORKER_BYTES
    assert first - set(client.run(os.getpid).values()) == set(killed) != set()
    assert local.tables["edges"].loc[0, ["index_1", "index_2"]].sum() == 1


@pytest.mark.slow
def test_workers_read_the_images(client, cohort, tmp_path, monkeypatch):
    labels = nib.Nifti1Image(np.arange(1, 17, dtype=np.int16).reshape(4, 2, 2), np.eye(4))
    (tmp_path / "images").mkdir()
    for i, series in enumerate(cohort.series[:4]):
        image = nib.Nifti1Image(series.T.reshape(4, 2, 2, -1), np.eye(4))
        image.to_filename(tmp_path / f"images/sub-{i}_bold.nii")
    monkeypatch.setattr("jeek_connectome.io.images.extraction.Extractor._extract", None)
    with joblib.parallel_config(backend="dask"):
        found = load_cohort(tmp_path / "images", atlas=labels, denoise="none")
    np.testing.assert_allclose(np.vstack(found.series), np.vstack(cohort.series[:4]), atol=1e-5)


@pytest.mark.slow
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
