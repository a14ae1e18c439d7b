"""From runs to conditions, through `load_cohort` and the command line."""

import json
import pickle
from itertools import pairwise

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import gamma

from jeek_connectome import (
    Connectomes,
    JeekWarning,
    estimate_effect,
    load_cohort,
    load_results,
    run_study,
)
from jeek_connectome.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")

T_R = 2.0
N_FRAMES = 150
N_REGIONS = 6
ONSETS = 20 + 44 * np.arange(6)
CONDITIONS = ["easy", "hard"]


def events_of(types=CONDITIONS * 3, onsets=ONSETS, duration=24):
    return pd.DataFrame({"onset": onsets, "duration": duration, "trial_type": list(types)})


def frames_of(events, name, t_r=T_R):
    """The usual response passes half of its plateau a little over five seconds after a change."""
    blocks = events[events["trial_type"] == name]
    elapsed = t_r * np.arange(1000)[:, None] - blocks["onset"].to_numpy() - 5.2
    return np.flatnonzero(((elapsed > 0) & (elapsed < blocks["duration"].to_numpy())).any(axis=1))


def run_of(events, rng, coupling=0.0):
    """Noise, a strong activation by hard, and in hard a signal that regions 0 and 1 share."""
    series = rng.standard_normal((N_FRAMES, N_REGIONS))
    hard = frames_of(events, "hard")
    series[hard, :2] += coupling * rng.standard_normal((len(hard), 1))
    elapsed = T_R * np.arange(N_FRAMES)[:, None, None] - events["onset"].to_numpy()[:, None]
    delays = np.linspace(3, 7, N_REGIONS)
    durations = events["duration"].to_numpy()[:, None]
    responses = gamma.cdf(elapsed, delays) - gamma.cdf(elapsed - durations, delays)
    return series + np.where(events["trial_type"] == "hard", 4, 1) @ responses


def study(n_people=8, coupling=0.0):
    rng = np.random.default_rng(0)
    ids = [f"sub-{i + 1:02d}" for i in range(n_people)]
    events = {person: events_of(rng.permutation(CONDITIONS * 3)) for person in ids}
    runs = {person: run_of(events[person], rng, coupling) for person in ids}
    table = pd.DataFrame({"participant_id": ids, "diagnosis": np.resize(["ill", "well"], n_people)})
    return runs, events, table


def write(folder, runs, events=None, t_r=T_R):
    folder.mkdir(exist_ok=True)
    for name, run in runs.items():
        np.savetxt(folder / f"{name}_task-a_timeseries.tsv", run, delimiter="\t")
    for name, table in (events or {}).items():
        table.to_csv(folder / f"{name}_task-a_events.tsv", sep="\t", index=False)
    if t_r:
        (folder / "task-a_bold.json").write_text(json.dumps({"RepetitionTime": t_r}))
    return folder


def in_memory(runs, events, table=None, **options):
    options = {"conditions": CONDITIONS, "t_r": T_R} | options
    return load_cohort(runs, table, events=events, **options)


def correlations(cohort):
    return np.array([np.corrcoef(np.asarray(series).T) for series in cohort.series])


def differences_between_runs(tables, kind, times):
    """Each run's smooth responses, less those of the next run that has such events."""
    curves = []
    for table in tables:
        own = table[table["trial_type"] == kind]
        starts, durations = own[["onset", "duration"]].to_numpy().T[:, :, None, None]
        elapsed = times[:, None] - starts
        delays = gamma([4, 6, 9, 16])
        curves.append((delays.cdf(elapsed) - delays.cdf(elapsed - durations)).sum(axis=0))
    by_run = np.split(block_diag(*curves), len(tables), axis=1)
    pairs = pairwise(run for run in by_run if run.any())
    return np.hstack([by_run[0][:, :0], *(one - other for one, other in pairs)])


def by_plain_regression(runs, tables, name, t_r):
    """A condition's correlations by least squares, for onsets that fall on frames."""
    types = sorted(set(pd.concat(tables)["trial_type"]))
    n_lags = int((tables[0]["duration"].max() + 18) / t_r) + 1
    n_frames = len(runs[0])
    lags = np.zeros((len(runs), n_frames + n_lags, len(types), n_lags))
    for k, table in enumerate(tables):
        for onset, kind in zip(table["onset"], table["trial_type"], strict=True):
            lags[k, round(onset / t_r) + np.arange(n_lags), types.index(kind), range(n_lags)] = 1
    position = np.linspace(0, 1, n_frames)
    drifts = np.column_stack([position, *(np.cos(np.pi * k * position) for k in range(5))])
    responses = lags[:, :n_frames].reshape(len(runs) * n_frames, -1)
    gains = [differences_between_runs(tables, kind, t_r * np.arange(n_frames)) for kind in types]
    design = np.hstack([responses, block_diag(*[drifts] * len(runs)), *gains])
    series = np.vstack([run / np.abs(np.diff(run, axis=0)).mean(axis=0) for run in runs])
    left = series - design @ np.linalg.lstsq(design, series, rcond=None)[0]
    rows = [k * n_frames + frames_of(table, name, t_r) for k, table in enumerate(tables)]
    return np.corrcoef(left[np.concatenate(rows)].T)


def test_runs_with_other_events_are_fitted_together():
    rng = np.random.default_rng(0)
    tables = [events_of(["easy", "cue", "hard"] * 2), events_of(["hard", "hard", "cue"] * 2)]
    runs = [run_of(table, rng) for table in tables]
    cohort = in_memory([runs], [tables])
    expected = [by_plain_regression(runs, tables, name, T_R) for name in CONDITIONS]
    assert_allclose(correlations(cohort), expected, atol=1e-3)
    assert cohort.scans["blocks"].tolist() == [2, 6]
    # Each condition loses a block. Hard is in both runs, and loses a frame to their difference.
    assert list(map(len, cohort.series)) == [12 + 1, 5 * 12]


@pytest.mark.parametrize("noise_levels", [(1, 2), (3, 1, 1.5)])
@pytest.mark.parametrize("is_standardized", [False, True])
def test_a_noisier_run_leaves_no_activation(noise_levels, is_standardized):
    tables = [events_of(np.roll(CONDITIONS * 3, k)) for k in range(len(noise_levels))]
    noises, runs = [], []
    for seed, (table, level) in enumerate(zip(tables, noise_levels, strict=True)):
        noise = np.random.default_rng(seed).standard_normal((N_FRAMES, N_REGIONS))
        run = run_of(table, np.random.default_rng(seed)) + (level - 1) * noise
        noises.append(noise)
        runs.append(run / run.std(axis=0) if is_standardized else run)
    expected = correlations(in_memory([noises], [tables]))
    assert_allclose(correlations(in_memory([runs], [tables])), expected, atol=0.04)


def test_events_may_be_a_mapping_of_columns():
    runs, events, _ = study(1)
    expected = correlations(in_memory(runs, events))
    columns = events["sub-01"].to_dict("list")
    for given in (columns, {"sub-01": columns}, {"sub-01": [columns]}):
        assert_allclose(correlations(in_memory(runs, given)), expected)


def test_a_change_of_connectivity_is_found_and_activation_is_not():
    runs, events, table = study(16, coupling=1.0)
    cohort = in_memory(runs, events, table)
    assert cohort.ids[:2] == ["sub-01_easy", "sub-01_hard"]
    found = estimate_effect(
        cohort.series,
        cohort.participants,
        "condition",
        families=cohort.family,
        kind="correlation",
        positive="hard",
    )
    assert np.flatnonzero(found.edges["p_fwe"] < 0.05).tolist() == [0]
    assert found.edges["t"][0] > 0


def test_files_and_memory_lazy_or_not_give_the_same(tmp_path):
    runs, events, table = study(3)
    expected = correlations(in_memory(runs, events, table))
    as_lists = in_memory(list(runs.values()), list(events.values()), table, where="diagnosis=well")
    assert_allclose(correlations(as_lists), expected[2:4])
    folder = write(tmp_path / "data", runs, events)
    for lazy in (False, True):
        cohort = load_cohort(folder, table, conditions=CONDITIONS, lazy=lazy)
        assert_allclose(correlations(pickle.loads(pickle.dumps(cohort))), expected)


def test_a_work_folder_does_not_outlive_the_events(tmp_path):
    runs, events, _ = study(2)
    folder = write(tmp_path / "data", runs, events)
    work = {"work_dir": tmp_path / "work"}

    def covariances():
        cohort = load_cohort(folder, conditions=CONDITIONS, lazy=True, **work)
        return list(Connectomes(cohort.series, memory=0, **work).covariances())

    first = covariances()
    swapped = events["sub-01"].replace({"easy": "hard", "hard": "easy"})
    write(folder, {}, {"sub-01": swapped})
    assert_allclose(covariances(), [first[1], first[0], *first[2:]], atol=1e-6)


CENSORED = [0, 17, 18, 40, 41, 42, 149]


def blanked(run, frames, value=np.nan):
    return np.where(np.isin(range(len(run)), frames)[:, None], value, run)


def write_column(path, name, values):
    pd.DataFrame({name: values}).to_csv(path, sep="\t", index=False)


@pytest.mark.parametrize("form", ["zeroed", "flagged", "removed"])
def test_censored_frames_shift_nothing(tmp_path, form):
    runs, events, _ = study(1)
    run = runs["sub-01"]
    expected = in_memory({"sub-01": blanked(run, CENSORED)}, events)
    written = {"zeroed": blanked(run, CENSORED, 0), "removed": np.delete(run, CENSORED, axis=0)}
    write(tmp_path, {"sub-01": written.get(form, run)}, events)
    if form != "zeroed":
        flags = np.isin(range(N_FRAMES), CENSORED).astype(int)
        write_column(tmp_path / "sub-01_task-a_outliers.tsv", "framewise_displacement", flags)
    cohort = load_cohort(tmp_path, conditions=CONDITIONS, dropped_frames=0)
    assert_allclose(correlations(cohort), correlations(expected))
    kept = [np.setdiff1d(frames_of(events["sub-01"], name), CENSORED) for name in CONDITIONS]
    assert cohort.scans["block_frames"].tolist() == list(map(len, kept))


def raw_data_set(folder, events):
    (folder / "sub-01/func").mkdir(parents=True)
    write(folder, {})
    write(folder / "sub-01/func", {}, events, t_r=None)
    image = nib.Nifti1Image(np.zeros((1, 1, 1, N_FRAMES), np.int16), np.eye(4))
    image.to_filename(folder / "sub-01/func/sub-01_task-a_bold.nii.gz")
    return folder


@pytest.mark.parametrize("witness", ["confounds", "raw image", "XCP-D", "sidecar"])
def test_dropped_frames_must_be_accounted_for(tmp_path, witness):
    runs, events, _ = study(1)
    expected = correlations(in_memory({"sub-01": blanked(runs["sub-01"], range(4))}, events))
    folder = write(tmp_path / "data", {"sub-01": runs["sub-01"][4:]}, events)
    raw = raw_data_set(tmp_path / "raw", events)

    def load(**options):
        return correlations(load_cohort(folder, conditions=CONDITIONS, **options))

    options = {}
    if witness == "confounds":
        path = folder / "sub-01_task-a_desc-confounds_timeseries.tsv"
        write_column(path, "framewise_displacement", np.full(N_FRAMES, 0.1))
    elif witness == "raw image":
        (folder / "task-a_bold.json").unlink()
        options = {"events": raw}
    elif witness == "XCP-D":
        flags = np.zeros(N_FRAMES - 4, int)
        write_column(folder / "sub-01_task-a_outliers.tsv", "framewise_displacement", flags)
        assert_allclose(load(events=raw), expected)
        options = {}
    else:
        (folder / "sub-01_task-a_timeseries.json").write_text('{"DummyScans": 4}')
        assert_allclose(load(), expected)
    wrong = {"dropped_frames": 3} if witness == "sidecar" else {}
    with pytest.raises(ValueError, match="dropped_frames"):
        load(**options, **wrong)
    assert_allclose(load(**options, dropped_frames=4), expected)


def test_the_raw_data_set_must_bear_out_the_settings(tmp_path):
    runs, events, _ = study(1)
    options = {"conditions": CONDITIONS, "events": raw_data_set(tmp_path / "raw", events)}
    with pytest.raises(ValueError, match=r"of 2\.5 s, by its own files .* but of 2 s"):
        load_cohort(write(tmp_path / "data", runs, t_r=2.5), **options)
    with pytest.raises(ValueError, match="has lost none"):
        load_cohort(write(tmp_path / "data", runs), dropped_frames=2, **options)


def test_later_subjects_lose_the_same_frames():
    runs, events, _ = study(1)
    assert in_memory(runs, events, dropped_frames=2).reading["dropped_frames"] == 2


def test_scrubbed_series_are_refused(tmp_path):
    runs, events, _ = study(2)
    runs["sub-02"] = runs["sub-02"][:-2]
    with pytest.raises(ValueError, match=r"differ in length \(148, 150 frames\)"):
        in_memory(runs, events)
    assert len(in_memory(runs, events, dropped_frames=0)) == 4
    write(tmp_path, runs, events)
    sidecar = {"NumberOfVolumesDiscardedByMotionScrubbing": 2}
    (tmp_path / "sub-02_task-a_timeseries.json").write_text(json.dumps(sidecar))
    with pytest.raises(ValueError, match="lost frames to scrubbing"):
        load_cohort(tmp_path, conditions=CONDITIONS, dropped_frames=0)


def test_start_time_moves_the_frames_and_discarded_volumes_do_not(tmp_path):
    runs, events, _ = study(1)
    write(tmp_path, runs, events)
    sidecar = {"StartTime": 1.5, "NumberOfVolumesDiscardedByUser": 3}
    (tmp_path / "sub-01_task-a_timeseries.json").write_text(json.dumps(sidecar))
    cohort = load_cohort(tmp_path, conditions=CONDITIONS)
    earlier = events["sub-01"].assign(onset=ONSETS - 1.5)
    assert_allclose(correlations(cohort), correlations(in_memory(runs, earlier)))
    assert any("NumberOfVolumesDiscardedByUser" in note for note in cohort.notes)


RAPID = events_of(np.random.default_rng(0).choice(CONDITIONS, 70), 4 * np.arange(70), 1)


@pytest.mark.parametrize(
    ("events", "options", "problem"),
    [
        (events_of(), {"t_r": None}, "no known repetition time"),
        (events_of(), {"t_r": 1.5}, "past its end"),
        (events_of(onsets=1000 * ONSETS), {}, "milliseconds"),
        (events_of(["easy"] + ["hard"] * 5), {}, "only one block of easy"),
        (RAPID, {}, "beta series"),
        (events_of(duration=0), {}, "fill in how many seconds"),
        (events_of(duration=np.nan), {}, "fill in how many seconds"),
        (events_of(duration=35, onsets=ONSETS - 12), {"conditions": "rest"}, "1 pause .* a cue"),
        (events_of("abcdef"), {"conditions": ["x=a,b,c", "y=d,e,f"]}, "keeps 1 of its 36 frames"),
        (None, {}, "Give `events` as one table"),
        ([events_of()], {}, "follows a list of arrays"),
        ({"sub-01": [events_of()] * 2, "sub-02": events_of()}, {}, "1 run, but `events` has 2"),
        ({"sub-01": events_of()}, {}, "sub-02 is not among the keys"),
        (events_of(), {"conditions": ()}, "go with `conditions`"),
        (events_of(), {"where": "condition=none"}, "has no value 'none'"),
    ],
)
def test_what_cannot_be_answered_is_refused(events, options, problem):
    runs, _, table = study(2)
    with pytest.raises(ValueError, match=problem):
        in_memory(runs, events, table, **options)


def test_a_column_of_that_name_is_not_overwritten():
    runs, events, table = study(2)
    with pytest.raises(ValueError, match="has a column 'Condition'"):
        in_memory(runs, events, table.assign(Condition=["drug", "placebo"]))


def test_a_table_with_a_row_for_each_condition_is_refused_as_such(tmp_path):
    runs, events, table = study(2)
    rows = table.merge(pd.DataFrame({"condition": CONDITIONS}), how="cross")
    with pytest.raises(ValueError, match="give your own instead"):
        load_cohort(write(tmp_path, runs, events), rows, conditions=CONDITIONS)


def test_bad_scans_can_be_skipped(tmp_path):
    runs, events, _ = study(3)
    events["sub-02"] = events_of(["easy"] + ["hard"] * 5)
    del events["sub-03"]
    write(tmp_path, runs, events)
    with pytest.raises(ValueError, match=r"(?s)sub-03.* has no events.*skip_bad"):
        load_cohort(tmp_path, conditions=CONDITIONS)
    cohort = load_cohort(tmp_path, conditions=CONDITIONS, skip_bad=True)
    assert cohort.ids == ["sub-01_easy", "sub-01_hard", "sub-02_hard"]
    assert sorted(cohort.excluded) == ["sub-02_easy", "sub-03"]


def test_settings_may_name_the_column():
    runs, events, table = study(2)
    three = [*CONDITIONS, "rest"]
    whole = in_memory(runs, events, table, conditions=three)
    assert whole.scans["blocks"].tolist() == [3, 3, 7] * 2
    hard = in_memory(runs, events, table, group="diagnosis", where="Condition=hard")
    assert_allclose(correlations(hard), correlations(whole)[1::3])
    assert (hard.family, hard.groups.tolist()) == (None, ["ill", "well"])
    two = in_memory(runs, events, table, conditions=three, group="condition", groups=three[1:])
    assert two.groups.tolist() == ["hard", "rest"] * 2
    assert two.reading["conditions"] == ["hard", "rest"]


def test_trials_give_the_frames_of_their_blocks():
    runs, events, _ = study(1)
    rows = events["sub-01"].loc[np.repeat(range(6), 12)]
    trials = rows.assign(onset=rows["onset"] + np.tile(2 * np.arange(12), 6), duration=2)
    assert_allclose(
        correlations(in_memory(runs, trials)), correlations(in_memory(runs, events)), atol=1e-6
    )


def test_a_missing_region_stays_missing():
    runs, events, _ = study(1)
    lacking = np.where(np.arange(N_REGIONS) == 2, 7.0, runs["sub-01"])
    cohort = in_memory({"sub-01": [runs["sub-01"], lacking]}, events)
    assert np.isnan(cohort.series[0]).any(axis=0).tolist() == [i == 2 for i in range(N_REGIONS)]


@pytest.mark.slow
def test_visits_and_conditions_at_once():
    rng = np.random.default_rng(0)
    keys = [(f"p{person}", visit) for person in range(12) for visit in ("pre", "post")]
    events = {key: events_of(rng.permutation(CONDITIONS * 3)) for key in keys}
    runs = {key: run_of(events[key], rng, coupling=2 * (key[1] == "post")) for key in keys}
    cohort = in_memory(runs, events, pd.DataFrame(keys, columns=["subject", "session"]))
    assert (cohort.family, cohort.visit, len(cohort)) == ("subject", "session", 48)
    results = run_study(cohort, test="session:condition", n_permutations=199, cv="none")
    edges = results.tables["total_edges"]
    assert results.summary["n_people"] == 12
    assert edges["t"][edges["p_fwe"] < 0.05].gt(0).tolist() == [True]


def test_events_that_end_early_cast_doubt_on_the_repetition_time():
    runs, events, _ = study(1)
    for t_r, percent, is_doubted in ((T_R, 88, False), (2.5, 70, True)):
        said = " ".join(in_memory(runs, events, t_r=t_r).notes)
        assert f"span the first {percent}% of each run" in said
        assert ("end after 264 of its" in said) == is_doubted


@pytest.mark.parametrize(
    ("orders", "is_balanced"),
    [(["ababab", "bababa"], True), (["ababab", "ababba"], False), (["aaaaaa", "bbbbbb"], False)],
)
def test_a_persons_runs_may_balance_the_order(orders, is_balanced):
    runs = list(np.random.default_rng(0).standard_normal((2, N_FRAMES, N_REGIONS)))
    cohort = in_memory([runs] * 3, [list(map(events_of, orders))] * 3, conditions=["a", "b"])
    assert any("same order" in note for note in cohort.notes) != is_balanced


def test_a_cut_to_one_length_leaves_out_the_shorter_conditions(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runs, events, table = study(3)
    table.to_csv("people.csv", index=False)
    events["sub-03"] = events_of(["easy", "hard", "hard"] * 2)
    write(tmp_path / "data", runs, events)
    asked = "data --participants people.csv --conditions easy hard --test condition --frames 20"
    assert main(["check", *asked.split(), "--cv", "none", "--jobs", "1"]) == 0
    said = capsys.readouterr().out
    assert "hard: 3 scans with 3 to 4 blocks and 36 to 48 frames, worth 20" in said
    assert "easy: 2 scans" in said
    assert "unequal numbers" not in said


def test_cautions_on_order_motion_and_length(tmp_path):
    runs, events, _ = study(6)

    def cautions(events, motion):
        write(tmp_path, runs, events)
        for k, person in enumerate(runs):
            in_hard = np.isin(range(N_FRAMES), frames_of(events[person], "hard"))
            path = tmp_path / f"{person}_task-a_desc-confounds_timeseries.tsv"
            write_column(path, "framewise_displacement", 0.1 + in_hard * motion[k])
        cohort = load_cohort(tmp_path, conditions=CONDITIONS)
        assert_allclose(cohort.participants["mean_fd"][::2], 0.1)
        assert_allclose(cohort.participants["mean_fd"][1::2], 0.1 + motion)
        said = " ".join(cohort.notes)
        return [words in said for words in ("same order", "move more", "unequal numbers")]

    assert not any(cautions(events, np.resize([0.02, -0.02], 6)))
    unequal = dict.fromkeys(runs, events_of(["easy", "hard", "hard"] * 2))
    unequal["sub-01"] = events["sub-01"]  # one person with another order balances nothing
    assert all(cautions(unequal, np.resize([0.02, 0.03], 6)))


@pytest.mark.parametrize("band_pass", [None, (0.02, 0.15)])
def test_our_own_denoising_leaves_no_activation(tmp_path, band_pass):
    rng = np.random.default_rng(0)
    events = events_of()
    write(tmp_path, {}, {"sub-01": events})
    confounds = rng.standard_normal((N_FRAMES, 12)).cumsum(axis=0)
    pd.DataFrame(confounds).add_prefix("c").to_csv(tmp_path / "sub-01_noise.csv", index=False)
    atlas = nib.Nifti1Image(np.arange(1, 9, dtype=np.int16).reshape(2, 2, 2), np.eye(4))
    noise = rng.standard_normal((N_FRAMES, 8))
    elapsed = T_R * np.arange(N_FRAMES)[:, None] - ONSETS
    activation = (gamma.cdf(elapsed, 4) - gamma.cdf(elapsed - 24, 4)) @ np.resize([2, 8], 6)
    found = []
    for series in (noise, noise + activation[:, None]):
        image = nib.Nifti1Image(100 + series.T.reshape(2, 2, 2, -1), np.eye(4))
        image.to_filename(tmp_path / "sub-01_task-a_bold.nii")
        cohort = load_cohort(
            tmp_path,
            atlas=atlas,
            conditions=CONDITIONS,
            regressors=str(tmp_path / "*_noise.csv"),
            band_pass=band_pass,
            cache_dir=tmp_path / f".cache{len(found)}",
        )
        found.append(correlations(cohort))
    assert_allclose(*found, atol=0.01)


@pytest.mark.slow
def test_check_run_replay_and_predict(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runs, events, table = study(12, coupling=2.0)
    write(tmp_path / "data", runs, t_r=None)
    write(tmp_path / "raw", {}, events)
    table.to_csv("people.csv", index=False)
    asked = "data --participants people.csv --conditions easy hard --events raw --group condition"
    quick = "--permutations 99 --cv 3 --jobs 1"
    assert main(["check", *asked.split(), "--jobs", "1"]) == 0
    assert "hard: 12 scans with 3 blocks and 36 frames, worth 25" in capsys.readouterr().out
    assert main(["run", *asked.split(), *quick.split(), "--out", "first"]) == 0
    assert main(["run", "--config", "first/study.toml", "--jobs", "1", "--out", "second"]) == 0
    first, second = load_results("first"), load_results("second")
    pd.testing.assert_frame_equal(first.tables["total_edges"], second.tables["total_edges"])
    assert any("mean response" in caution for caution in first.summary["cautions"])
    assert "finite impulse response" in (tmp_path / "first/report.html").read_text("utf-8")

    assert main(["predict", "first", "data", "--events", "raw", "--out", "predicted.tsv"]) == 0
    predicted = pd.read_csv("predicted.tsv", sep="\t")
    assert (predicted["subject"].str[-4:] == predicted["predicted"]).mean() > 0.9
    with pytest.warns(JeekWarning, match="Only one .* was split into conditions"):
        first.predict(load_cohort("data"))


@pytest.mark.slow
def test_the_real_scan_of_haxby_is_split_at_the_right_frames(data):
    folder = data / "formats/haxby"
    images = sorted(folder.glob("run*/bold_25mm.nii.gz"))
    files = "; ".join(str(path.relative_to(folder)) for path in images)
    table = pd.DataFrame({"subject": ["1"], "file": [files]})
    options = {"atlas": folder / "hoc.nii.gz", "files": "file"}
    cohort = load_cohort(folder, table, conditions=["face", "house"], **options)
    assert cohort.scans["block_frames"].tolist() == [12 * 9] * 2

    whole = load_cohort(folder, table, **options).series[0]
    is_observed = ~np.isnan(whole).any(axis=0)
    runs = np.split(whole[:, is_observed], 12)
    tables = [pd.read_csv(path.with_name("bold_events.tsv"), sep="\t") for path in images]
    for series, name in zip(cohort.series, ["face", "house"], strict=True):
        expected = by_plain_regression(runs, tables, name, t_r=2.5)
        # Directions that the regression has nearly used up are dropped, with the little they hold.
        assert_allclose(np.corrcoef(series[:, is_observed].T), expected, atol=3e-3)


@pytest.mark.slow
def test_two_back_differs_from_zero_back(data):
    cohort = load_cohort(data / "hcp_task", atlas="schaefer100", conditions=["0back", "2back"])
    found = estimate_effect(
        cohort.series,
        cohort.participants,
        "condition",
        families=cohort.family,
        n_permutations=199,
        first_test="combined",
    )
    assert found.summary["first_test"]["p"] == 1 / 200


def test_a_study_of_conditions_does_not_call_them_groups():
    runs, events, _ = study(6)
    results = run_study(in_memory(runs, events), test="condition", n_permutations=19, cv="none")
    assert "Do the conditions differ?" in results.summary["answers"]
