import tracemalloc

import numpy as np
from numpy.testing import assert_allclose
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from jeek_connectome import Connectomes, Covariance
from jeek_connectome.connectomes.measures import Measure
from jeek_connectome.numerics.edges import to_matrix
from jeek_connectome.prediction.discriminant import Subset, fit_axes
from jeek_connectome.prediction.features import Features
from jeek_connectome.prediction.outcome import group_outcome


def test_many_subjects_are_summed_in_blocks_to_scikit_learns_lda(monkeypatch):
    monkeypatch.setattr("jeek_connectome.prediction.discriminant._SUBJECTS_PER_BLOCK", 64)
    rng = np.random.default_rng(0)
    n_subjects, n_edges = 2000, 120
    groups = rng.integers(3, size=n_subjects)
    age = rng.normal(size=(n_subjects, 1)) + groups[:, None]
    values = 0.2 + 0.01 * rng.normal(size=(n_subjects, n_edges)) + 0.05 * age
    values += 0.005 * rng.normal(size=(3, n_edges))[groups]
    connectomes = Connectomes([Covariance(to_matrix(edges, 1), 100) for edges in values])
    features = Features(connectomes, Measure("correlation"))
    rows = rng.integers(n_subjects, size=1900)  # out of order, and with repeats
    edges = np.sort(rng.choice(n_edges, 100, replace=False))
    outcome = group_outcome(groups[rows], age[rows])

    tracemalloc.start()
    (axes,) = fit_axes(features, [Subset(rows, edges)], [outcome], [[0.1]])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    chosen = features.centred(edges).astype(float)
    assert peak < 1.5 * chosen.nbytes

    design = np.column_stack([np.ones(len(rows)), age[rows]])
    adjusted = chosen[rows] - design @ np.linalg.lstsq(design, chosen[rows])[0]
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.1).fit(adjusted, groups[rows])
    assert_allclose(axes.edge_weights()[edges], lda.coef_.T, atol=1e-8)
    assert_allclose(axes.scores, chosen @ lda.coef_.T, atol=1e-8)
