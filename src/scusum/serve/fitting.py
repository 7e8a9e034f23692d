"""Fitting each stream's own detector, in another process, so that the other streams are not held up."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from scusum.data.trajectory import Trajectory
from scusum.extensions import import_own
from scusum.streaming.portable import detector_bytes
from scusum.streaming.warmup import without_empty_channels


class Fitter:
    """Fits one detector at a time. Its process starts with the first.

    Args:
        imports: the modules that the process imports first, for what they register.
    """

    def __init__(self, imports: list[str]) -> None:
        self._imports = imports
        self._pool: ProcessPoolExecutor | None = None

    def submit(self, recording: Trajectory, settings: dict[str, Any]) -> Future[bytes]:
        """The bytes of the detector that `scusum.fit` makes with these keywords."""
        if self._pool is None:
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(1, context, _start_process, (self._imports,))
        try:
            return self._pool.submit(_fit, recording, settings)
        except BrokenProcessPool:  # as after a kill for want of memory
            self._pool = None
            return self.submit(recording, settings)

    def close(self) -> None:
        """Give up the fit that is under way. The next run starts it again."""
        if self._pool is not None:
            # The executor has no public way to end its processes before Python 3.14.
            for process in list((self._pool._processes or {}).values()):
                process.kill()
            self._pool.shutdown(cancel_futures=True)
            self._pool = None


def _start_process(imports: list[str]) -> None:
    import torch

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the service, which then ends this process
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(5)
    torch.set_num_threads(1)
    for module in imports:
        import_own(module)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _fit(recording: Trajectory, settings: dict[str, Any]) -> bytes:
    from scusum.api import fit

    keywords = {"data_settings" if name == "data" else name: value for name, value in settings.items()}
    return detector_bytes(fit(without_empty_channels([recording]), **keywords))
