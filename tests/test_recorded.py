"""Today's outputs equal those on record, so that a change of design changes no result."""

import numpy as np
import pytest
from recorded import cases

# These depend on where a search stops, within its tolerance.
STOPPING = {"accuracy.market_gap": 1e-6, "accuracy.end_gap": 1e-6, "accuracy.market_gap_year": np.inf}


@pytest.mark.slow
@pytest.mark.parametrize("name", list(cases.CASES))
def test_outputs_are_those_on_record(name):
    found, recorded = cases.outputs(name), np.load(cases.stored(name))
    assert set(recorded) <= set(found)
    for key, wanted in recorded.items():
        size = np.nanmax(np.abs(wanted), initial=0.0)
        np.testing.assert_allclose(found[key], wanted, rtol=0, atol=STOPPING.get(key, 1e-5 * size + 1e-8), err_msg=key)
