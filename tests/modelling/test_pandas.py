import numpy as np
import pytest

import largeopt as lo

pd = pytest.importorskip("pandas")


def test_a_frame_and_a_series_multiply_variables_by_position():
    frame = pd.DataFrame([[1.0, 1], [1, 3]], index=["b", "a"], columns=["v", "u"])
    model = lo.Model()
    x = model.variables(2, lower=0, upper=3)
    model.constrain(frame @ x <= pd.Series([4, 9]))
    model.maximize(pd.Series([3, 2]) @ x)
    assert lo.solve(model).x == pytest.approx([3, 1])
    pd.testing.assert_series_equal(frame @ np.ones(2), frame.sum(axis=1))
