"""Data that is already in memory: arrays, tensors, lists, data frames and trajectories."""

from typing import Any

import numpy as np

from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError
from scusum.io.arrays import array_stream
from scusum.io.request import Request, Stream
from scusum.io.selection import select


def memory_stream(data: Any, request: Request) -> Stream:
    """The chunks of an array, tensor, nested list, data frame or trajectory."""
    if isinstance(data, Trajectory):
        return iter([plain_trajectory(data, request)])
    # Told by the class's home, so that neither pandas nor torch is ever imported here.
    homes = {cls.__module__.partition(".")[0] for cls in type(data).__mro__}
    if homes & {"pandas", "polars"}:
        from scusum.io.tables.frames import frame_table

        return frame_table(data, request)
    if "torch" in homes and hasattr(data, "detach"):
        data = data.detach().cpu().double().numpy() if not data.is_complex() else data.detach().cpu().numpy()
    return array_stream(_as_array(data), None, request)


def plain_trajectory(trajectory: Trajectory, request: Request) -> Trajectory:
    """A trajectory that has only channels left to choose from."""
    for setting, present in (("label", trajectory.labels), ("group", trajectory.groups)):
        column = getattr(request.options, setting)
        if column is not None and present is None:
            raise InputError(f"{trajectory.source or 'the trajectory'}: has no column for {setting}={column}")
    return select(trajectory, request)


def _as_array(data: Any) -> Array:
    if not isinstance(data, list | tuple | range) and not hasattr(data, "__array__"):
        raise InputError(
            f"cannot read data from a {type(data).__name__}; "
            "give an array, a DataFrame, a path or a list of them"
        )
    try:
        if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "biuf":
            return np.ma.filled(data.astype(np.float64), np.nan)
        array = data if isinstance(data, np.memmap) else np.asarray(data)
        return array.astype(np.float64) if array.dtype.kind == "O" else array
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"the array: must be rows of numbers, all of one length ({error})") from error
