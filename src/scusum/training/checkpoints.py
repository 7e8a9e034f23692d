"""Where Lightning's checkpoints and scusum's meet.

Every checkpoint that a Trainer saves of a `ScoreModule` is also a scusum checkpoint: `Model.to_dict` is merged
into it. The other way, a saved model gets the two keys that Lightning insists on.
"""

import inspect
import io
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO
from torch import Tensor

from scusum.errors import InputError
from scusum.scores.model import Model
from scusum.storage import archive
from scusum.storage.atomic import write_bytes
from scusum.training.recipe import GROUPS, Recipe

DIVERGED = "diverged"  # marks a checkpoint whose latest weights are of no use
STAGE = "stage"  # holds the state of `Stages`, in one that was saved before the objective's steps
REGIMES = "regimes"  # holds the state of regimes that are trained together


class KeptCheckpoint(ModelCheckpoint):
    """Lightning's own, under a name that lets a user add a `ModelCheckpoint` with the same settings."""


def last_checkpoint(folder: Path, name: str = "last") -> KeptCheckpoint:
    """Saves last.ckpt. With `save_last` on the one for best.ckpt, it would stay at the last epoch that improved."""
    return KeptCheckpoint(folder, name, save_on_train_epoch_end=True, enable_version_counter=False)


class SafeCheckpointIO(TorchCheckpointIO):
    """Lightning's own save goes through the system's temporary folder, and can fail without a word."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        if checkpoint.get(DIVERGED):  # the earlier file is worth more
            return
        if "callbacks" in checkpoint:
            checkpoint = checkpoint | {"callbacks": archive.plain(checkpoint["callbacks"])}
        buffer = io.BytesIO()
        torch.save(checkpoint, buffer)
        buffer.seek(0)
        if foreign := torch.serialization.get_unsafe_globals_in_checkpoint(buffer):
            raise InputError(
                f"{path}: could not be loaded safely, as it would hold a {foreign[0]}. Keep the state_dict of "
                "each callback, optimiser and scheduler to tensors, numbers, text, lists and dicts."
            )
        write_bytes(path, buffer.getvalue())


def save_for_lightning(model: Model, path: Path) -> None:
    """Save a model so that `Trainer.test(ckpt_path=…)` takes it too."""
    archive.write(
        path, model.to_dict() | {"pytorch-lightning_version": lightning.__version__, "state_dict": {}}
    )


def without_frames(model: Model) -> Model:
    """The model without its held-out runs and its landmarks, which are frames of the data."""
    return replace(model, held_out=[], landmarks=model.landmarks[:0])


def pack_state(model: Model, history: list[dict[str, float]]) -> Tensor:
    """What a module needs beside its weights, as bytes, so that a state dict holds nothing but tensors."""
    outline = replace(without_frames(model), provenance={}, metrics={}, history=history).to_dict()
    buffer = io.BytesIO()
    torch.save(outline | {"weights": None}, buffer)
    return torch.frombuffer(bytearray(buffer.getvalue()), dtype=torch.uint8)


def unpack_state(state: Any) -> dict[str, Any]:
    """The reverse. In a checkpoint of format 1 the state is the history itself."""
    if isinstance(state, list):
        return {"history": state}
    return dict(torch.load(io.BytesIO(state.cpu().numpy().tobytes()), weights_only=True))


def same_data(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    """Whether two provenances have the same pairs. Older files have a hash of the validation frames alone."""
    return all(earlier[name] == now[name] for name in ("data_digest", "training_digest") if name in earlier)


def check_resumable(
    path: str | os.PathLike[str], provenance: Mapping[str, Any], together: bool = False
) -> None:
    """Refuse a checkpoint that is not from the run that `provenance` describes, of one regime or several."""
    content = archive.read(path, archive.CHECKPOINT)
    if "optimizer_states" not in content or (REGIMES in content) != together:
        raise InputError(
            f"{path}: holds no training state. Resume from last.ckpt, or fine-tune with init={path}."
        )
    require_same_run(path, content["provenance"], provenance)


def require_same_run(
    path: str | os.PathLike[str], earlier: Mapping[str, Any], provenance: Mapping[str, Any]
) -> None:
    """Refuse to resume a checkpoint whose provenance, `earlier`, has other data or settings."""
    if not same_data(earlier, provenance):
        raise InputError(
            f"{path}: was trained on other data, or with another seed or order. To fine-tune, use init=."
        )
    then, now = earlier["recipe"], provenance["recipe"]
    for name, value in {
        "order": then["order"],
        "context": then.get("context", []),
        "seed": then["seed"],
    }.items():
        if value != now[name]:
            raise InputError(f"{path}: was trained with {name}={value}. Resume with the same setting.")
    for group in ("model", "objective", "data", "optimizer", "scheduler"):
        before = then.get(group, {})
        for name in {"name", *before} - {"patience"} if group == "optimizer" else ["name", *before]:
            if now[group].get(name) != before.get(name):
                raise InputError(
                    f"{path}: was trained with {group}.{name}={before.get(name)}. Resume with the same setting."
                )


def saved_settings(model: Model, changes: Mapping[str, Any]) -> tuple[dict[str, Any], InputError | None]:
    """The arguments of the `ScoreModule` that trained a model, and the reason if it cannot be trained on.

    An objective or optimiser of the user's own is not needed to score, so its absence is no error yet.
    """
    recipe = model.provenance.get("recipe", {})
    settings, obstacle = {"seed": recipe.get("seed", 0)}, None
    for group in ("objective", "optimizer", "scheduler"):
        if group in recipe and group not in changes:
            # Whatever the file says, it must not name code to import.
            saved = {key: value for key, value in recipe[group].items() if key != "_target_"}
            try:
                Recipe.of({group: saved})
                settings[group] = saved
            except InputError as error:
                obstacle = InputError(f"To train this checkpoint further, load it with {group}=…: {error}")
    return settings, obstacle


def arguments_of(
    kind: type, saved: Mapping[str, Any], settings: Mapping[str, Any], changes: Mapping[str, Any]
) -> dict[str, Any]:
    """What to build a module of class `kind` with. A subclass gets back the hyperparameters that it added."""
    parameters = inspect.signature(kind).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    for name in () if takes_any else changes.keys() - parameters.keys():
        raise InputError(f"{kind.__name__} has no setting {name!r}.")
    own = {name: value for name, value in saved.items() if name in parameters and name not in GROUPS}
    return (
        own
        | {name: value for name, value in settings.items() if takes_any or name in parameters}
        | dict(changes)
    )
