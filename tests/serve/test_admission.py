import numpy as np
import polars as pl
import pytest

import scusum
from scusum.storage.packing import pack, unpack
from scusum.streaming.admission import Admission


@pytest.mark.parametrize("size", [1, 17])
@pytest.mark.parametrize("kind", ["float64", "datetime64[us]"])
def test_messages_have_the_breaks_of_the_same_rows_in_one_table(size, kind):
    rng = np.random.default_rng(0)
    steps = rng.choice([10, 11, 0, 45, 70, -5], 600, p=[0.6, 0.25, 0.08, 0.03, 0.03, 0.01])
    steps[100:200], steps[400:] = 10, 8 * steps[400:]  # a steady stretch, and a lasting change of rate
    time, frames = (10_000 + steps.cumsum()).astype(kind), rng.normal(size=(600, 1))
    time[[50, 150, 151]] = None
    expected = scusum.read(pl.DataFrame({"time": time, "x": frames[:, 0]}), time="time", pivot=False).breaks
    found, saved = [], pack(Admission().state_dict())
    for first in range(0, 600, size):
        (admission := Admission()).load_state_dict(unpack(saved))
        chunk = admission.admit(frames[first : first + size], time[first : first + size], ["x"])
        found += (first + chunk.breaks).tolist()
        saved = pack(admission.state_dict())
        assert len(chunk) == len(frames[first : first + size]), first
    assert found == expected.tolist() and len(found) > 20
