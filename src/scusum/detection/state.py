"""A stream's state is a named tuple or dataclass of arrays of fixed size, or of further such tuples and dicts."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np
import torch

from scusum.data.trajectory import Array

State = TypeVar("State")
Arrays = TypeVar("Arrays", bound=tuple[Any, ...])


def named_arrays(state: Any, prefix: str = "") -> dict[str, Array]:
    """The state's own arrays, not copies, under dotted names. Each field of a record counts as an array."""
    if isinstance(state, np.ndarray):
        if not state.dtype.names:
            return {prefix.removesuffix("."): state}
        state = {name: state[name] for name in state.dtype.names}
    if is_dataclass(state):
        state = {field.name: getattr(state, field.name) for field in fields(state)}
    parts = state if isinstance(state, dict) else state._asdict()
    return {
        key: array
        for name, part in parts.items()
        for key, array in named_arrays(part, f"{prefix}{name}.").items()
    }


def copied(state: Arrays) -> Arrays:
    """Of a named tuple of arrays."""
    kind: Any = type(state)
    return kind(*(part.copy() for part in state))


def as_arrays(content: Mapping[str, Any]) -> dict[str, Any]:
    """Saved content, with each tensor as an array."""
    return {
        name: as_arrays(part)
        if isinstance(part, Mapping)
        else part.numpy()
        if hasattr(part, "numpy")
        else part
        for name, part in content.items()
    }


def as_lists(array: Array) -> Any:
    """Nested lists. JSON has no NaN or infinity, so those are spelled out, as NumPy reads them back."""
    if array.dtype.kind != "f" or (finite := np.isfinite(array)).all():
        return array.tolist()
    spelled = array.astype(object)
    spelled[~finite] = [str(value) for value in array[~finite].tolist()]
    return spelled.tolist()


def saved_arrays(arrays: Mapping[str, Array], blank: Mapping[str, Array], packed: bool) -> dict[str, Any]:
    """Those that differ from a new stream's: as lists, or `packed` into one tensor, which is far quicker to save."""
    changed = {name: part for name, part in arrays.items() if part.tobytes() != blank[name].tobytes()}
    if not packed:
        return {
            "arrays": {name: as_lists(part) for name, part in changed.items()},
            "array_count": len(changed),
        }
    values = np.concatenate([np.zeros(0), *(part.ravel() for part in changed.values())], dtype=np.float64)
    return {"packed": torch.from_numpy(values), "packed_names": " ".join(changed)}


def loaded_arrays(saved: Mapping[str, Any], blank: Mapping[str, Array]) -> dict[str, Any]:
    """The arrays by name, from the content of `saved_arrays`. In a state of an earlier format none is left out."""
    if "packed" in saved:
        names, values = saved["packed_names"].split(), np.asarray(saved["packed"])
        ends = np.cumsum([0, *(blank[name].size for name in names)])
        if ends[-1] != len(values):
            raise ValueError("its arrays have the wrong size")
        return dict(blank) | {name: values[ends[k] : ends[k + 1]] for k, name in enumerate(names)}
    if saved.get("array_count", len(saved["arrays"])) != len(saved["arrays"]):
        raise ValueError("some of its arrays are missing")
    return (dict(blank) if "array_count" in saved else {}) | dict(saved["arrays"])
