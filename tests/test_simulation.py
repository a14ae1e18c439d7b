import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from jeek_connectome import JointKnowledgeConnectivity, load_atlas
from jeek_connectome.simulation import edge_auc, edge_f1, make_networks, sample

COORDS = load_atlas("dosenbach160").coords


def test_the_papers_models():
    plain = make_networks("random", 200, 3, random_state=0).precisions
    assert_array_equal(plain, make_networks("random", 200, 3, random_state=0).precisions)
    assert_allclose(np.linalg.eigvalsh(plain)[:, 0], 0.1)
    assert_allclose(
        np.count_nonzero(np.triu(plain, 1), (1, 2)) / 19900, [0.19, 0.28, 0.37], atol=0.01
    )
    for model, shares in (("cohub", [0.92, 0.93]), ("perturbed", [0.92, 0.38])):
        truth = make_networks(model, 200, random_state=0)
        assert len(truth.hubs) == 10
        assert_allclose((truth.precisions[:, truth.hubs] != 0).mean(axis=(1, 2)), shares, atol=0.04)
    edges = make_networks("brain", coords=COORDS, random_state=0).precisions != 0
    assert edges[:, cdist(COORDS, COORDS) < 15].mean() > 0.99
    assert not edges[:, cdist(COORDS, COORDS) > 70].any()


def test_samples_have_the_precision_and_autocorrelation():
    precision = make_networks("random", 6, random_state=0).precisions[1] + np.eye(6)
    series = sample(precision, 100_000, 0.5, random_state=0)
    assert_allclose(np.linalg.inv(np.cov(series.T)), precision, atol=0.04)
    assert np.corrcoef(series[1:, 0], series[:-1, 0])[0, 1] == pytest.approx(0.5, abs=0.01)


def test_scores_on_a_tiny_example():
    truth = np.array([[[1, 1, 0], [1, 1, 0], [0, 0, 1]]])
    estimate = np.array([[[9, -2, 3], [-2, 9, 0], [3, 0, 9]]])
    assert edge_auc(truth, estimate) == 0.5
    assert edge_auc(truth, [estimate, estimate * (estimate < 0)]) == 1
    assert edge_f1(truth, estimate) == pytest.approx(2 / 3)


@pytest.mark.parametrize(("n", "target"), [(80, 0.68), (320, 0.88)])
def test_default_threshold_recovers_the_brain_simulation(n, target):
    scores = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        truth = make_networks("brain", coords=COORDS, random_state=rng).precisions
        X = [sample(precision, n, random_state=rng) for precision in truth]
        maps = JointKnowledgeConnectivity(alpha=0).fit(X).precisions_
        scores.append(
            [edge_auc(truth, maps), edge_auc(truth, maps / (cdist(COORDS, COORDS) + np.eye(160)))]
        )
    without, with_distance = np.mean(scores, axis=0)
    assert with_distance > without >= target
