import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score, train_test_split

from jeek_connectome import (
    Connectomes,
    Covariance,
    JointKnowledgeConnectivity,
    JointKnowledgeConnectivityCV,
    compare_groups,
    evaluate,
)
from jeek_connectome import DifferentialNetworkClassifier as Classifier
from jeek_connectome.connectomes import store
from jeek_connectome.connectomes.container import as_connectomes, fill_missing
from jeek_connectome.connectomes.measures import Measure
from jeek_connectome.connectomes.pooling import pool, pool_subsets


@pytest.fixture
def connectomes(cohort):
    return Connectomes(cohort.series, cohort.atlas, ids=cohort.ids)


def test_it_holds_each_subjects_correlation(connectomes, cohort):
    expected = np.array([np.corrcoef(x.T) for x in cohort.series])
    assert_allclose(connectomes.covariances(), expected, atol=1e-12)
    assert_allclose(connectomes.measure(), expected[:, *np.tril_indices(16, -1)], atol=1e-7)
    assert connectomes.n_samples.tolist() == [len(x) for x in cohort.series]


@pytest.mark.parametrize("key", [3, -1, slice(2, 9, 3), [5, 1, 5], np.arange(40) % 7 == 0])
def test_it_indexes_like_an_array(connectomes, key):
    rows = np.atleast_1d(np.arange(40)[key])
    assert_array_equal(connectomes[key].covariances(), connectomes.covariances()[rows])
    assert connectomes[key].ids == [connectomes.ids[i] for i in rows]
    assert connectomes[key].store is connectomes.store


def test_it_stands_in_for_series_everywhere(connectomes, cohort):
    X, y, atlas = cohort.series, cohort.groups, cohort.atlas
    rows = [*range(5, 35), 7]
    for model in (
        JointKnowledgeConnectivity(),
        JointKnowledgeConnectivityCV(densities=[0.1], cv=2),
    ):
        plain = clone(model).set_params(atlas=atlas).fit([X[i] for i in rows], y[rows])
        for subset in (connectomes[rows], [connectomes[i] for i in rows]):
            model.fit(subset, y[rows])
            assert_allclose(model.transform(connectomes), plain.transform(X), atol=1e-10)
            assert model.score(connectomes, y) == pytest.approx(plain.score(X, y))
    assert_allclose(
        Classifier()
        .fit(connectomes[rows], y[rows])
        .predict_proba(pickle.loads(pickle.dumps(connectomes))),
        Classifier(atlas).fit([X[i] for i in rows], y[rows]).predict_proba(X),
        atol=1e-7,
    )
    assert compare_groups(connectomes, y).summary == compare_groups(X, y, atlas=atlas).summary
    found = evaluate(Classifier(), connectomes, y, cv=2, tangent=True).summary
    assert found["auc"] == evaluate(Classifier(atlas), X, y, cv=2).summary["auc"]
    assert found["controls"]["tangent"]["auc"] > 0.9


def test_a_search_reduces_no_subject_twice(cohort, monkeypatch):
    calls = Counter()
    for name in ("subject_covariance", "measure_edges"):

        def counted(*args, name=name, function=getattr(store, name)):  # noqa: B008
            calls[name] += 1
            return function(*args)

        monkeypatch.setattr(store, name, counted)
    connectomes, y = Connectomes(cohort.series), cohort.groups
    model = Classifier(kind="sqrt", cv=2)
    GridSearchCV(model, {"density": [0.1, 0.2]}, cv=2).fit(connectomes, y)
    cross_val_score(model, train_test_split(connectomes, shuffle=False)[0], y[:30], cv=2)
    assert calls == {"subject_covariance": 40, "measure_edges": 40}


def test_other_settings_or_regions_are_refused(connectomes, cohort):
    y = cohort.groups
    with pytest.raises(ValueError, match="made with cov_estimator='empirical'"):
        JointKnowledgeConnectivity(cov_estimator="oas").fit(connectomes, y)
    with pytest.raises(ValueError, match="Make them with that atlas"):
        JointKnowledgeConnectivity("aal").fit(connectomes, y)
    reversed_frames = [pd.DataFrame(x, columns=cohort.atlas.names[::-1]) for x in cohort.series]
    with pytest.raises(ValueError, match="in its order"):
        JointKnowledgeConnectivity(cohort.atlas).fit(Connectomes(reversed_frames), y)
    with pytest.raises(ValueError, match="Reduce them all together"):
        JointKnowledgeConnectivity().fit([connectomes[0], cohort.series[1]])


@pytest.mark.parametrize("memory", ["1GB", 0])
def test_measures_that_are_known_beforehand_need_no_smoothed_covariance(cohort, memory):
    series = [x * (np.arange(16) != i) for i, x in enumerate(cohort.series)]
    measures = [Measure("log"), Measure("sqrt", smoothed=True), Measure("correlation")]
    with pytest.warns(UserWarning, match="treated as missing"):
        plain = Connectomes(series)
    with pytest.warns(UserWarning, match="treated as missing"):
        lean = as_connectomes(series, None, measures=measures, memory=memory)
    assert set(lean.store.tables) == {"counts", "edges", "variances"}
    for kind, smoothed, *_ in [*measures, Measure("partial correlation")]:
        assert_array_equal(lean.measure(kind, smoothed), plain.measure(kind, smoothed), strict=True)


@pytest.mark.parametrize("kind", ["correlation", "partial correlation", "log", "sqrt"])
def test_triangles_that_differ_by_rounding_give_one_measure_early_and_late(cohort, kind):
    rounding = 1 + 5e-7 * np.tri(16, k=-1)
    matrices = [Covariance(np.cov(x.T) * rounding, len(x)) for x in cohort.series]
    early = as_connectomes(matrices, None, measures=[Measure(kind)])
    assert Measure(kind) in early.store.derived
    assert_array_equal(early.measure(kind), Connectomes(matrices).measure(kind))


@pytest.mark.parametrize("edges", [slice(None), slice(9, 40), np.array([65, 0, 12, 12, 31, 54])])
def test_the_gaps_of_any_edges_are_those_of_their_regions(edges):
    rng = np.random.default_rng(0)
    observed = rng.random((30, 12)) > 0.1
    first, second = np.tril_indices(12, -1)
    is_known = (observed[:, first] & observed[:, second])[:, edges]
    values = rng.normal(size=is_known.shape)
    filler = rng.normal(size=is_known.shape[1])
    expected = np.where(is_known, values, filler)
    assert_array_equal(fill_missing(values, observed, filler, edges), expected)


@pytest.mark.filterwarnings("ignore:Constant or empty regions")
def test_a_subject_who_repeats_in_a_subset_counts_again(cohort):
    series = [x.copy() for x in cohort.series[:8]]
    series[0][:, 2] = 0
    connectomes = Connectomes(series)
    codes = np.arange(8) % 2
    ages = np.random.default_rng(0).normal(size=(8, 1))
    rows = np.array([0, 0, 0, 1, 2, 3, 3, 4, 7])
    (pooled,) = pool_subsets(connectomes, [rows], codes, "samples", ages)
    copies = Connectomes([series[row] for row in rows])
    expected = pool(copies, codes[rows], "samples", ages[rows])
    assert_allclose(pooled.covariance, expected.covariance, atol=1e-12)
