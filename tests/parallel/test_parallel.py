import os
import subprocess
import sys
import threading
import time

import joblib
import pytest

from jeek_connectome.parallel import threads
from jeek_connectome.parallel.tasks import parallel_map


def where(_, item):
    time.sleep(0.05)
    return os.getpid(), threading.get_ident()


@pytest.mark.parametrize("backend", [{}, {"backend": "multiprocessing"}])
def test_joblibs_settings_give_two_workers(backend):
    with joblib.parallel_config(n_jobs=2, **backend):
        assert len(set(parallel_map(where, None, range(8)))) == 2


def test_the_last_thread_to_leave_restores_the_limit():
    code = """
import threading
from threadpoolctl import threadpool_info, threadpool_limits
from jeek_connectome.parallel.threads import blas_threads

def limits():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

def other():
    with blas_threads():
        step.wait()
        step.wait()
        assert limits() == {1}

before, step, thread = limits(), threading.Barrier(2), threading.Thread(target=other)
with blas_threads():
    thread.start()
    step.wait()
step.wait()
thread.join()
assert limits() == before, limits()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_limit_per_thread_reaches_every_worker(monkeypatch):
    class PerThread(threading.local):
        num_threads = 8

        def set_num_threads(self, count):
            self.num_threads = count

    library = PerThread()
    monkeypatch.setattr(threads, "_libraries", lambda: ([library], []))
    assert set(parallel_map(lambda *_: library.num_threads, None, range(6), n_jobs=2)) == {1}
    assert library.num_threads == 8
