"""Ctrl-C and SIGTERM during training. Lightning would turn them into the exit statuses 1 and 0."""

import multiprocessing
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer

from scusum.termination import exiting_on_sigterm, terminate


class _KeepHandler(Callback):
    """Takes SIGTERM back from Lightning. submitit, for one, ignores it and waits for the signal to requeue."""

    def __init__(self, handler: Any) -> None:
        self._handler = handler

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        signal.signal(signal.SIGTERM, self._handler)


@contextmanager
def usual_interrupts(trainer: Trainer) -> Iterator[None]:
    """Ctrl-C raises KeyboardInterrupt. SIGTERM exits with 143, unless the program has a handler of its own."""
    if threading.current_thread() is not threading.main_thread():  # which gets no signals
        yield
        return
    on_interrupt, on_sigterm = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
    # A handler cannot be sent to a spawned process.
    if on_sigterm not in (signal.SIG_DFL, None, terminate) and trainer.world_size == 1:
        trainer.callbacks.append(_KeepHandler(on_sigterm))  # type: ignore[attr-defined]
    others = set(multiprocessing.active_children())
    try:
        with exiting_on_sigterm():
            yield
    except SystemExit as stop:
        if trainer.world_size > 1:  # Python would wait for the spawned processes to finish training
            for process in set(multiprocessing.active_children()) - others:
                process.kill()
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise stop.__context__ from None
        if not trainer.received_sigterm:
            raise
    finally:
        if on_interrupt is not None:  # Lightning ignores a second Ctrl-C, and may leave it so
            signal.signal(signal.SIGINT, on_interrupt)
    if trainer.received_sigterm:
        terminate()
