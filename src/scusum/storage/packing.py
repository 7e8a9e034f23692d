"""Nested plain values and arrays as one short string of bytes: JSON, then the arrays' own bytes, compressed."""

import json
import math
import zlib
from typing import Any

import numpy as np
import torch

_ARRAY = "\0array"  # the key that marks an array's place in the JSON


def pack(value: Any) -> bytes:
    """Dicts with text keys, lists, numbers, text, and arrays or tensors of numbers, dates or text."""
    buffers: list[bytes] = []

    def set_aside(item: Any) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        if (array := np.asarray(item)).dtype.hasobject:
            raise TypeError(f"{type(item).__name__} of Python objects cannot be packed")
        buffers.append(array.tobytes())
        return {_ARRAY: [array.dtype.str, array.shape, isinstance(item, torch.Tensor)]}

    text = json.dumps(value, default=set_aside, separators=(",", ":")).encode()
    # Measured values have no patterns but runs, and a search for others takes most of the time.
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return packer.compress(b"".join([text, b"\n", *buffers])) + packer.flush()


def unpack(packed: bytes) -> Any:
    """The value that `pack` took. Reading runs no code.

    Raises:
        ValueError: if the bytes are damaged.
    """
    try:
        text, _, buffers = zlib.decompress(packed).partition(b"\n")
    except zlib.error as error:
        raise ValueError(str(error)) from error
    done = 0

    def put_back(item: dict[str, Any]) -> Any:
        nonlocal done
        if _ARRAY not in item:
            return item
        kind, shape, is_tensor = item[_ARRAY]
        array = np.frombuffer(buffers, np.dtype(kind), math.prod(shape), done).reshape(shape).copy()
        done += array.nbytes
        return torch.from_numpy(array) if is_tensor else array

    return json.loads(text, object_hook=put_back)
