import numpy as np
import pytest
from scipy.ndimage import median_filter

from galvanic.pipeline.filters import quantile, running_median


@pytest.mark.parametrize("count", [1, 2, 3, 8, 21, 150])
def test_they_agree_with_numpy_and_scipy(count):
    rows = np.random.default_rng(count).normal(size=(2, count))
    for share in (0, 0.25, 0.5, 0.9, 1):
        assert quantile(rows[0], share) == pytest.approx(np.quantile(rows[0], share))
    for width in (1, 9, 17):
        np.testing.assert_array_equal(running_median(rows, width), median_filter(rows, (1, width), mode="mirror"))
