"""A user's own DataLoader of pairs, as the recordings that a network's scaling and start are fitted to."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Trainer

from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError
from scusum.training.datamodule import PairsDataModule

_MOST_PAIRS = 50_000, 10_000  # that are drawn from the loaders for training and for validation
_MOST_VALUES = 16_000_000
_FORM = "A DataLoader must give batches (y, x): y is (n, d), and x is (n, order, d) or (n, order·d), oldest first."


def own_loaders(trainer: Trainer) -> tuple[Any, Any]:
    """The loaders that `Trainer.fit` was given for training and for validation, or None for one that it was not."""
    # Lightning offers them in public only once the optimiser is built, for which the network must exist.
    sources = trainer.fit_loop._data_source, trainer.fit_loop.epoch_loop.val_loop._data_source
    training, validation = (source.dataloader() if source.is_defined() else None for source in sources)
    return training, validation


def drawn_from(training: Iterable[Any], validation: Iterable[Any] | None, seed: int) -> PairsDataModule:
    """The first pairs of each loader. Without one for validation, no frame counts as held out."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)  # so that every process draws the same pairs
        recording, order = _recording(training, _MOST_PAIRS[0], "The training DataLoader")
        held, held_order = (
            (None, order)
            if validation is None
            else _recording(validation, _MOST_PAIRS[1], "The validation DataLoader")
        )
    if held_order != order:
        raise InputError(
            f"x has {order} frames in the training DataLoader, and {held_order} in that for validation."
        )
    data = PairsDataModule([recording], order, val=held and [held], seed=seed)
    data.holds_out = held is not None
    return data


def _recording(loader: Iterable[Any], most: int, source: str) -> tuple[Trajectory, int]:
    """The pairs as runs of frames with a break between them, and their order."""
    batches, windows, count = iter(loader), [], 0
    if batches is loader:
        raise InputError(f"{source} can be gone through only once. Give a DataLoader, or a list of batches.")
    shape: tuple[int, ...] = ()
    for batch in batches:
        if not (isinstance(batch, tuple | list) and len(batch) == 2 and all(map(torch.is_tensor, batch))):
            raise InputError(f"{source} gave a {type(batch).__name__} that is not two tensors. {_FORM}")
        y, x = (part.detach().cpu().double().numpy() for part in batch)
        if y.ndim < 2 or x.ndim < 2 or len(x) != len(y) or x.size % max(y.size, 1) or not x.size:
            raise InputError(f"{source} gave the shapes {y.shape} and {x.shape}. {_FORM}")
        shape, d = y.shape[1:], y[0].size
        windows.append(np.concatenate([x.reshape(len(y), -1, d), y.reshape(len(y), 1, d)], axis=1))
        count += len(y)
        if count >= min(most, _MOST_VALUES // windows[-1][0].size):
            break
    if not windows:
        raise InputError(f"{source} is empty.")
    if not all(np.isfinite(part).all() for part in windows):
        raise InputError(
            f"{source} gave a missing or infinite value. Leave such pairs out, as PairsDataModule does."
        )
    runs = _chained(np.concatenate(windows))
    frames = np.concatenate(runs)
    recording = Trajectory.unnamed(frames.reshape(len(frames), *shape) if len(shape) == 3 else frames, source)
    return replace(recording, breaks=np.cumsum([len(run) for run in runs[:-1]], dtype=np.int64)), windows[
        0
    ].shape[1] - 1


def _chained(windows: Array) -> list[Array]:
    """(n, order + 1, d) pairs in any order, joined into runs wherever one's x ends with another's y."""
    by_past = {window[:-1].tobytes(): number for number, window in enumerate(windows)}
    following = [by_past.pop(window[1:].tobytes(), None) for window in windows]
    unused, followers, runs = np.ones(len(windows), bool), set(following), []
    # What is left after the runs that have a first pair goes round in circles.
    for first in sorted(range(len(windows)), key=followers.__contains__):
        chain: list[int] = []
        at: int | None = first
        while at is not None and unused[at]:
            chain.append(at)
            unused[at], at = False, following[at]
        if chain:
            runs.append(np.concatenate([windows[first, :-1], windows[chain, -1]]))
    return runs
