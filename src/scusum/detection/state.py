"""A stream's state is a named tuple of arrays of fixed size, or of further such tuples and dicts."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from scusum.data.trajectory import Array

State = TypeVar("State", bound=tuple[Any, ...])


def named_arrays(state: Any, prefix: str = "") -> dict[str, Array]:
    """The state's own arrays, not copies, under dotted names. Each field of a record counts as an array."""
    if isinstance(state, np.ndarray):
        if not state.dtype.names:
            return {prefix.removesuffix("."): state}
        state = {name: state[name] for name in state.dtype.names}
    parts = state if isinstance(state, dict) else state._asdict()
    return {
        key: array
        for name, part in parts.items()
        for key, array in named_arrays(part, f"{prefix}{name}.").items()
    }


def copied(state: State) -> State:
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
