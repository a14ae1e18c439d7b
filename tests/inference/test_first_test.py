"""The first test sees a spread effect and a few strong edges, and keeps its level."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from jeek_connectome import Connectomes, compare_groups, estimate_effect, run_study
from jeek_connectome.connectomes.gram import share_gram
from jeek_connectome.connectomes.measures import (
    POOLED_SHRINKAGE,
    Measure,
    measure_edges,
    shrunk_precision,
)
from jeek_connectome.design.model import group_model
from jeek_connectome.design.subjects import Design
from jeek_connectome.inference.first_test import tail_scores
from jeek_connectome.inference.testing import overall_statistics, run_tests
from jeek_connectome.inference.workload import Workload
from jeek_connectome.results.answers import with_answers
from jeek_connectome.settings import InferenceSettings

pytestmark = pytest.mark.filterwarnings("ignore::jeek_connectome.JeekWarning")
QUICK = {"cv": "none", "n_permutations": 99, "n_resamples": 0}


def first(X, y, **options):
    options = {"n_permutations": 199, "first_test": "combined"} | options
    return compare_groups(X, y, **options).summary["first_test"]


def values(rng, shift):
    """20 against 20 matrices of 60 regions. The second group's 1,770 edges are shifted."""
    edges = rng.normal(size=(40, 1770))
    edges[20:] += shift
    return Connectomes(edges, matrices="values", triangle="lower"), np.arange(40) // 20


def test_a_few_strong_edges_are_seen_where_the_sum_is_blind():
    rng = np.random.default_rng(0)
    found = [first(*values(rng, 2.0 * (np.arange(1770) < 2))) for _ in range(10)]
    assert sum(test["p"] <= 0.05 for test in found) >= 9
    assert sum(test["parts"]["total"] <= 0.05 for test in found) <= 6


def test_a_spread_effect_is_seen_where_no_edge_is():
    rng = np.random.default_rng(0)
    found = [first(*values(rng, rng.normal(scale=0.13, size=1770))) for _ in range(10)]
    assert sum(test["p"] <= 0.05 for test in found) >= 9
    assert sum(test["parts"]["total_edge"] <= 0.05 for test in found) <= 4


@pytest.mark.slow
@pytest.mark.parametrize("n_times", [120, 40])
def test_it_keeps_its_level_though_one_group_has_short_scans(n_times):
    rng = np.random.default_rng(0)
    mixing = np.eye(20) + 0.3 * rng.normal(size=(20, 20))
    groups = np.arange(40) // 20
    found = []
    for seed in range(100):
        series = [rng.normal(size=(n_times if group else 120, 20)) @ mixing for group in groups]
        found.append(first(series, groups, n_permutations=99, random_state=seed))
    assert all(test["is_linearized"] for test in found) or n_times == 120
    assert sum(test["p"] <= 0.05 for test in found) <= stats.binom.ppf(0.99, 100, 0.05)
    assert 0.4 < np.mean([test["p"] for test in found]) < 0.6


def test_a_tail_score_is_minus_the_logarithm_of_an_exponential_p():
    p = (np.arange(1000) + 0.5) / 1000
    scores = tail_scores(7 + 3 * stats.expon.isf(p))
    assert_allclose(scores[:100], -np.log(10 * p[:100]), atol=0.02)


@pytest.mark.parametrize(
    "options", [{}, {"variances": "pooled"}, {"direction": "negative"}, {"focus": [0, 1, 2, 3]}]
)
def test_the_overall_statistics_alone_are_those_of_the_whole_test(cohort, options):
    design = Design.of_groups(cohort.groups, 40, cohort.participants[["age"]])
    settings = InferenceSettings(kind="log", n_permutations=99, **options)
    whole = run_tests(Connectomes(cohort.series), group_model(design), settings)
    sums, largest, _ = whole.overall
    for with_largest in (False, True):
        alone = overall_statistics(whole.scope, settings, with_largest)
        assert_allclose(alone.sums, sums, atol=2e-3 * sums.std())
    assert_allclose(alone.largest, largest, rtol=1e-3)


@pytest.mark.parametrize("focus", [None, list(range(12))])
@pytest.mark.parametrize("seed", range(4))
def test_the_inner_products_of_a_model_give_the_sums_of_the_edges(cohort, seed, focus, monkeypatch):
    rng = np.random.default_rng(seed)
    series = [x.copy() for x in cohort.series]
    series[7] = series[30]  # a copy lowers the rank
    series[3][:, 2] = 0
    everyone = Connectomes(series)
    rows = rng.permutation(np.delete(np.arange(40), 3))[:34]
    design = Design.of_groups(cohort.groups, 40, cohort.participants[["age"]])[rows]
    settings = InferenceSettings(kind="log", n_permutations=99, focus=focus)
    whole = run_tests(everyone[rows], group_model(design), settings)
    from_edges = overall_statistics(whole.scope, settings, with_largest=False).sums
    assert_allclose(from_edges, whole.overall.sums, atol=1e-4 * from_edges.std())

    share_gram(everyone, Measure("log"))
    if focus is None:
        monkeypatch.delattr(Workload, "blocks")  # no edge is read again
    from_model = overall_statistics(whole.scope, settings, with_largest=False).sums
    assert_allclose(from_model, from_edges, atol=1e-6 * from_edges.std())


def test_the_logarithms_part_is_the_global_test_of_scipys_logarithm(cohort):
    groups = np.arange(40) % 2
    shrunk = [0.9 * np.corrcoef(x.T) + 0.1 * np.eye(16) for x in cohort.series]
    logarithms = np.array([linalg.logm(matrix)[np.tril_indices(16, -1)] for matrix in shrunk])
    # Welch's test of two means in many dimensions leaves out each scan's product with itself.
    products = logarithms @ logarithms.T
    np.fill_diagonal(products, 0)
    rng = np.random.default_rng(0)
    signs = np.array([2 * groups - 1, *(rng.permutation(2 * groups - 1) for _ in range(1999))])
    statistics = np.einsum("di,ij,dj->d", signs, products, signs)
    expected = np.mean(statistics >= statistics[0])
    found = first(cohort.series, groups, n_permutations=1999)
    assert found["parts"]["log"] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("rule", ["combined", "sums"])
def test_arrays_get_the_first_test_of_a_study(cohort, rule):
    study = run_study(cohort, test="age", first_test=rule, **QUICK).summary
    found = estimate_effect(
        cohort.series, cohort.participants, "age", first_test=rule, n_permutations=99
    )
    assert found.summary["first_test"] == study["first_test"]
    short, _ = study["answers"]["Does connectivity follow age?"]
    assert f"(p = {study['first_test']['p']:.3f})" in short
    if rule == "sums":
        smaller = min(tests["global_p"] for tests in study["connections"].values())
        assert study["first_test"]["p"] == min(2 * smaller, 1)


def test_a_yes_that_no_kind_of_connection_shows_is_explained(cohort):
    summary = run_study(cohort, test="age", **QUICK).summary
    nothing = {"global_p": 0.4, "n_fdr_edges": 0}
    nothing |= {key: 0 for key in summary["inference"] if key.startswith("n_significant")}
    summary["connections"] = {name: c | nothing for name, c in summary["connections"].items()}
    summary["first_test"] |= {"p": 0.01, "strongest": "log"}
    answered = with_answers(summary)
    short, explanation = answered["answers"]["Does connectivity follow age?"]
    assert short == "Yes (p = 0.010)"
    assert "matrix logarithm" in explanation
    assert "many edges are taken together" in answered["answers"]["Where?"][1]
    assert not answered["is_exploratory"]


def test_the_linearized_logarithm_is_the_derivative_of_scipys():
    rng = np.random.default_rng(0)
    centre, scan = (np.corrcoef(rng.normal(size=(6, 20))) for _ in range(2))
    measure = Measure("log", precision=shrunk_precision(centre))
    shrunk = (1 - POOLED_SHRINKAGE) * centre + POOLED_SHRINKAGE * np.eye(6)
    step = 1e-6 * (1 - POOLED_SHRINKAGE) * (scan - centre)
    derivative = (linalg.logm(shrunk + step) - linalg.logm(shrunk)) / 1e-6
    found = measure_edges(scan, np.ones(6, dtype=bool), measure)
    assert_allclose(found, derivative[np.tril_indices(6, -1)], atol=1e-4)
