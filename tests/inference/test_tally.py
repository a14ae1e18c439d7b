import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jeek_connectome.inference.tally import Thresholds


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("seed", range(20))
def test_the_counts_are_those_of_comparing_every_pair(seed, dtype):
    rng = np.random.default_rng(seed)

    def chi2(count):
        t = rng.normal(size=count) * rng.choice([1e-4, 1, 10])
        if rng.random() < 0.3:
            t = t.round(1)  # with many ties, and both zeros
        return (t * (np.abs(t) if seed % 2 else t)).astype(dtype)

    thresholds = chi2(rng.choice([1, 7, 500]))
    extremes = np.array([-np.inf, -36, -0.0, 0.0, 36, np.inf], dtype)
    if seed % 3 == 0:
        thresholds = np.append(thresholds, extremes)
    finite = thresholds[np.isfinite(thresholds)].astype(float if seed % 5 == 0 else dtype)
    neighbours = [np.nextafter(finite, side) for side in (-np.inf, np.inf)]
    values = np.concatenate([chi2(2000), thresholds, *neighbours, extremes])

    expected = (values >= thresholds[:, None]).sum(axis=1)
    assert_array_equal(Thresholds(thresholds).count_reaching(values[None]), expected)
