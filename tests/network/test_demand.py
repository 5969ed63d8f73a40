import numpy as np
import pandas as pd
import pytest

import pyrel


def test_repeated_pairs_are_added_and_noted():
    with pytest.warns(pyrel.PyrelWarning, match="row 3: this pair has trips in an earlier row"):
        demand = pyrel.Demand({"origin": [2, 1, 1, 2], "destination": [1, 1, 2, 1], "demand": [1, 2, 0, 4]})
    assert demand.pairs.values.tolist() == [[1, 1, 2], [2, 1, 5]]
    assert demand.total == 7


def test_a_matrix_is_matched_by_its_labels():
    matrix = pd.DataFrame([[1, 0], [0, 2]], index=["a", "b"], columns=["b", "a"])
    assert pyrel.Demand.from_matrix(matrix).pairs.values.tolist() == [["a", "b", 1], ["b", "a", 2]]
    assert pyrel.Demand.from_matrix([[0, 3], [0, 0]]).pairs.values.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("matrix", "zones", "message"),
    [
        (np.ones((2, 3)), None, "cannot have shape"),
        (np.ones((2, 2)), [4, 4.0], "more than once: 4"),
        ([[0, -1], [0, 0]], "ab", "from a to b: demand is -1"),
        (np.full((2, 2), 1e308), None, "too large"),
    ],
)
def test_bad_matrices(matrix, zones, message):
    with pytest.raises(pyrel.InputError, match=message):
        pyrel.Demand.from_matrix(matrix, zones)
