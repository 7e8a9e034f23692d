from pathlib import Path

import numpy as np
import pytest
import torch

from scusum.storage.locking import InUse, exclusively
from scusum.storage.packing import pack, unpack


def test_packing_keeps_values_and_types():
    arrays = [np.array([[1.5, np.nan]]).T, np.array(["2025-01-01"], "datetime64[us]"), np.zeros((0, 2), bool)]
    value = {"plain": [1, None, "é\n", 0.1], "arrays": arrays, "tensor": torch.arange(3)}
    back = unpack(pack(value))
    assert back["plain"] == value["plain"] and torch.equal(back["tensor"], value["tensor"])
    for found, array in zip(back["arrays"], arrays, strict=True):
        np.testing.assert_array_equal(found, array, strict=True)
    with pytest.raises(ValueError, match="incomplete"):
        unpack(pack(value)[:-3])


def test_a_file_has_one_holder_under_any_name():
    Path("link.pt").symlink_to("state.pt")
    with exclusively(Path("state.pt")):
        for name in ("state.pt", "link.pt"):
            with pytest.raises(InUse, match="in use"), exclusively(Path(name)):
                pass
    with exclusively(Path("state.pt")):
        pass
    assert [path.name for path in Path().iterdir()] == ["link.pt"]
