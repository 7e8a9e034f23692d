"""A stream's state is a named tuple of arrays of fixed size, or of further such tuples."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from scusum.data.trajectory import Array

State = TypeVar("State", bound=tuple[Any, ...])


def named_arrays(state: Any, prefix: str = "") -> dict[str, Array]:
    """The state's own arrays, not copies, under dotted names."""
    found: dict[str, Array] = {}
    for name, part in zip(state._fields, state, strict=True):
        found |= named_arrays(part, f"{prefix}{name}.") if isinstance(part, tuple) else {prefix + name: part}
    return found


def copied(state: State) -> State:
    kind: Any = type(state)
    return kind(*(copied(part) if isinstance(part, tuple) else part.copy() for part in state))


def rebuilt(kind: type[State], arrays: Mapping[str, Any], prefix: str = "") -> State:
    """The inverse of `named_arrays`, from arrays or tensors."""
    make: Any = kind
    return make(
        *(
            rebuilt(part, arrays, f"{prefix}{name}.")
            if hasattr(part, "_fields")
            else np.asarray(arrays[prefix + name])
            for name, part in kind.__annotations__.items()
        )
    )


def as_lists(array: Array) -> Any:
    """Nested lists. JSON has no NaN or infinity, so those are spelled out, as NumPy reads them back."""
    if array.dtype.kind != "f" or (finite := np.isfinite(array)).all():
        return array.tolist()
    spelled = array.astype(object)
    spelled[~finite] = [str(value) for value in array[~finite].tolist()]
    return spelled.tolist()
