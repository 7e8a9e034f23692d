"""A Lightning Trainer that says nothing but what a user of scusum needs."""

import inspect
import logging
import multiprocessing
import secrets
import traceback
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, LightningDataModule, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint, ModelSummary, ProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.profilers import PassThroughProfiler

from scusum.errors import InputError
from scusum.training.checkpoints import SafeCheckpointIO
from scusum.training.devices import check_hardware
from scusum.training.interrupts import usual_interrupts

_LOGGERS = ("lightning", "lightning.pytorch", "lightning.fabric")
_DEFAULTS = {"num_sanity_val_steps": 0}  # the module validates the untrained network itself
_FIXED = {
    "enable_autolog_hparams": False,  # a tracker records the whole job's, once for all regimes
    "use_distributed_sampler": False,  # the data module shares the pairs out
}
# Each is on exactly when there is a callback of its kind.
_SWITCHES = {
    "enable_checkpointing": Checkpoint,
    "enable_model_summary": ModelSummary,
    "enable_progress_bar": ProgressBar,
}


class _NoProfiler(PassThroughProfiler):
    """Lightning's own builds a generator around each of the many hooks of a step."""

    def profile(self, action_name: str) -> Any:
        return nullcontext()


class _QuietWhenSpawned(Callback):
    """A spawned process does not inherit `quiet_lightning`, and lasts only as long as its training."""

    def __getstate__(self) -> bool:
        return True  # so that `__setstate__` is called

    def __setstate__(self, _: bool) -> None:
        if multiprocessing.parent_process() is not None:
            _hush()


def _hush() -> None:
    for name in _LOGGERS:
        logging.getLogger(name).setLevel(logging.ERROR)
    # These two only speak when a setting has asked for their report.
    for name in ("profilers", "callbacks.model_summary"):
        logging.getLogger(f"lightning.pytorch.{name}").setLevel(logging.INFO)
    warnings.filterwarnings("ignore", module="lightning")


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Without Lightning's adverts, device lists and advice on data loaders."""
    loggers = [logging.getLogger(name) for name in _LOGGERS]
    levels = [logger.level for logger in loggers]
    try:
        with warnings.catch_warnings():
            _hush()
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def build_trainer(
    settings: Mapping[str, Any],
    callbacks: list[Callback],
    loggers: Sequence[Logger],
    folder: Path | None = None,
) -> Trainer:
    """A Trainer for one network.

    Args:
        settings: the config group `trainer`.
        callbacks: all of them; Lightning adds none.
        loggers: likewise.
        folder: the job's, for whatever a callback writes without being told where.
    """
    for name in settings:
        if name in ("callbacks", "logger"):
            raise InputError(f"trainer.{name} cannot be set. Use the setting {name}=… itself.")
        if name in {"plugins", *_FIXED, *_SWITCHES}:
            raise InputError(f"trainer.{name} is set by scusum and cannot be changed.")
        if name not in inspect.signature(Trainer).parameters:
            raise InputError(f"trainer.{name} is not an argument of lightning.Trainer.")
    arguments: dict[str, Any] = {"profiler": _NoProfiler(), **_DEFAULTS, **settings, **_FIXED}
    arguments |= {name: any(isinstance(one, kind) for one in callbacks) for name, kind in _SWITCHES.items()}
    # Under Slurm, Lightning resumes from any hpc_ckpt_*.ckpt in this folder, so it must be one that has none.
    root = Path(settings.get("default_root_dir") or folder or "outputs")
    arguments["default_root_dir"] = root / f"lightning-{secrets.token_hex(3)}"
    if arguments.get("accelerator") == "auto" and not torch.cuda.is_available():
        arguments["accelerator"] = "cpu"  # and not Apple's MPS

    def built(strategy: Any) -> Trainer:
        # Lightning's own environment, as a Slurm task is one whole job, which requeues as a whole.
        plugins: Any = [SafeCheckpointIO(), LightningEnvironment()]
        own = {"strategy": strategy, "callbacks": list(callbacks), "logger": list(loggers) or False}
        return Trainer(**arguments | own, plugins=plugins)

    try:
        trainer = built(_spawning(arguments.get("strategy", "auto")))
        if trainer.world_size > 1 and arguments.get("strategy", "auto") == "auto":
            trainer = built(_spawning("ddp"))
    except (MisconfigurationException, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"The trainer settings do not work on this machine: {error}") from error
    check_hardware(trainer)
    if trainer.world_size > 1:
        trainer.callbacks.append(_QuietWhenSpawned())  # type: ignore[attr-defined]
    return trainer


def _spawning(strategy: Any) -> Any:
    """Plain ddp starts the command again in each process, which would repeat every job of a sweep."""
    plain = isinstance(strategy, str) and (strategy == "ddp" or strategy.startswith("ddp_find_"))
    return strategy.replace("ddp", "ddp_spawn", 1) if plain else strategy


def run_trainer(
    trainer: Trainer, module: LightningModule, data: LightningDataModule | None, resume: Path | None
) -> None:
    """`trainer.fit`, with the usual meaning of Ctrl-C and SIGTERM, and Lightning's refusals as `InputError`."""
    try:
        with usual_interrupts(trainer):
            trainer.fit(module, datamodule=data, ckpt_path=resume, weights_only=True)
    except (MisconfigurationException, ValueError, RuntimeError) as error:
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        if not frame.f_globals["__name__"].startswith("lightning."):
            raise
        raise InputError(f"Lightning refuses these settings: {error}") from error
