import ctypes
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from jeek_connectome import load_atlas, load_cohort, run_study, save_results
from jeek_connectome.cli.shell import command_line
from jeek_connectome.simulation import make_cohort

matplotlib.use("Agg")
threadpool_limits(1)

IS_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")
WINE_STALLS_DASK = "Wine's clock is finer than Windows', and Dask waits for it to stand still"


def unavailable(reason):
    """Skip, unless CI has promised that everything is there."""
    (pytest.fail if os.environ.get("JEEK_CONNECTOME_NO_SKIP") else pytest.skip)(reason)


def as_the_shell_passes(arguments):
    """The words that a program gets for these arguments from this system's own shell."""
    echo = command_line([sys.executable, "-c", "import json, sys; print(json.dumps(sys.argv[1:]))"])
    done = subprocess.run(f"{echo} {arguments}", shell=True, capture_output=True, check=True)
    return json.loads(done.stdout)


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    resolve = socket.getaddrinfo

    def loopback_only(host, *args, **kwargs):
        if host not in ("127.0.0.1", "localhost", None):
            raise socket.gaierror(f"the tests have no network ({host})")
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / ".cache"))


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("JEEK_CONNECTOME_DATA"):
        unavailable("JEEK_CONNECTOME_DATA is not set")
    return Path(os.environ["JEEK_CONNECTOME_DATA"]).resolve()


@pytest.fixture(scope="session")
def abide(data):
    table = data / "abide/Phenotypic_V1_0b_preprocessed1.csv"
    return load_cohort(data / "abide/cc200", table, "DX_GROUP", "cc200")


@pytest.fixture(scope="session")
def atlas_table():
    source = load_atlas("dosenbach160")
    table = pd.DataFrame(source.coords, columns=list("xyz"))
    return table.assign(name=source.names, label=source.labels, network=source.networks)[:16]


@pytest.fixture(scope="session")
def atlas(atlas_table):
    return load_atlas(atlas_table)


@pytest.fixture(scope="session")
def cohort(atlas):
    sites = ["north", "south"] * 20
    made, _ = make_cohort(20, atlas=atlas, n_planted=4, effect=0.3, sites=sites, random_state=0)
    made.participants["age"] = np.random.default_rng(0).uniform(8, 40, 40).round(1)
    made.participants["sex"] = list("FFMM") * 10
    return made


@pytest.fixture(scope="session")
def results(cohort):
    return run_study(cohort, site="site", confounds=["age", "sex"], cv=4, n_permutations=199)


@pytest.fixture(scope="session")
def saved(results, tmp_path_factory):
    return save_results(results, tmp_path_factory.mktemp("saved")).parent


@pytest.fixture
def on_disk(cohort, atlas_table, tmp_path):
    """The cohort as a folder of files, with the arguments of `run` that read it."""
    (tmp_path / "series").mkdir()
    for name, series in zip(cohort.ids, cohort.series, strict=True):
        np.save(tmp_path / "series" / f"{name}.npy", series)
    cohort.participants.assign(id=cohort.ids).to_csv(tmp_path / "people.csv", index=False)
    atlas_table.to_csv(tmp_path / "atlas.csv", index=False)
    return [
        *("run", str(tmp_path / "series"), "--participants", str(tmp_path / "people.csv")),
        *(
            "--group",
            "group",
            "--atlas",
            str(tmp_path / "atlas.csv"),
            "--out",
            str(tmp_path / "out"),
        ),
        *("--cv", "3", "--permutations", "99", "--resamples", "10"),
    ]


@pytest.fixture
def no_figures(monkeypatch):
    """For tests that save results but do not look at the pictures, which take most of the time."""
    monkeypatch.setattr("jeek_connectome.report.figures.choose_pictures", lambda _: [])
