import numpy as np
import pytest

from galvanic.pipeline.filters import quantile


@pytest.mark.parametrize("count", [1, 2, 3, 8, 21, 150])
def test_the_quantile_is_numpys(count):
    values, shares = np.random.default_rng(count).normal(size=count), (0, 0.25, 0.5, 0.9, 1)
    assert [quantile(values, share) for share in shares] == pytest.approx(np.quantile(values, shares))
