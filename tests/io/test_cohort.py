"""A cohort as a value: copied, shown, listed by its files, and remembered in a work_dir."""

import pickle

import numpy as np
import pandas as pd
import pytest

from jeek_connectome import Connectomes, load_cohort
from jeek_connectome.io.scan_table import scan_table

pytestmark = pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")


@pytest.fixture
def listed(cohort, tmp_path):
    """A table that names each scan's file, and has no ids."""
    names = [f"{subject}_rest.npy" for subject in cohort.ids[:4]]
    for name, series in zip(names, cohort.series, strict=False):
        np.save(tmp_path / name, np.corrcoef(series.T))
    return pd.DataFrame({"path": names, "frames": ["few", "many"] * 2, "visit": ""})


def load(folder, table, atlas, **options):
    options |= {"matrices": "correlation", "n_times": 100, "files": "path", "visit": "none"}
    return load_cohort(folder, table, atlas=atlas, **options)


def test_a_copy_keeps_who_was_not_found_and_forgets_its_files(listed, atlas, tmp_path):
    table = listed.assign(id=list("abcd"), path=[*listed["path"][:3], ""])
    loaded = load(tmp_path, table, atlas)
    copy = pickle.loads(pickle.dumps(loaded))
    assert repr(copy) == "Cohort(3 subjects, 16 regions, 0 excluded, 1 not found)"
    assert (copy.not_found, copy.origin) == (["d"], None)


def test_a_pickle_holds_no_path_that_another_system_would_refuse(cohort, tmp_path):
    for name, series in zip(cohort.ids[:4], cohort.series, strict=False):
        np.save(tmp_path / name, series)
    table = pd.DataFrame({"id": cohort.ids[:4], "group": list("abab")})
    pickled = pickle.dumps(load_cohort(tmp_path, table, "group", cohort.atlas))
    assert b"pathlib" not in pickled
    (run,) = pickle.loads(pickled).runs[cohort.ids[0]]
    assert run.path == tmp_path / f"{cohort.ids[0]}.npy"


def test_without_ids_the_listed_files_give_them(listed, atlas, cohort, tmp_path):
    loaded = load(tmp_path, listed, atlas)
    assert loaded.ids == cohort.ids[:4]
    table, headings = scan_table(loaded, np.full(4, 100), np.ones((4, 16), bool))
    assert list(table["frames"]) == list(listed["frames"])
    assert (headings["frames"], headings["visit"]) == ("frames (checked)", "visit")


def test_a_work_dir_sees_a_changed_matrix(listed, atlas, cohort, tmp_path):
    def first_matrix():
        scans = load(tmp_path, listed, atlas, lazy=True).series
        return Connectomes(scans, atlas, work_dir=tmp_path / "work").covariances()[0]

    for series in (cohort.series[0], cohort.series[9]):
        np.save(tmp_path / listed["path"][0], np.corrcoef(series.T))
        np.testing.assert_allclose(first_matrix(), np.corrcoef(series.T), atol=1e-5)
