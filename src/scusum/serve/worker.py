"""The one thread that touches the fleet and its store."""

import logging
import os
import queue
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

from scusum.serve.fleet import Fleet
from scusum.serve.intake import Answer, Delivery, Intake
from scusum.serve.limits import Refused

log = logging.getLogger("scusum")

Result = TypeVar("Result")
_Job = tuple[Sequence[Delivery] | Callable[[], Any], Future[Any]]

CHORE_SECONDS = 0.5
_GROUP_BYTES = 2**20  # of the deliveries that share a transaction


class Worker:
    """Runs jobs in their order. Deliveries that wait together are watched and committed together.

    Args:
        fleet: the streams.
        chores: called about every `CHORE_SECONDS`.
    """

    def __init__(self, fleet: Fleet, chores: Sequence[Callable[[], None]]) -> None:
        self.fleet, self.intake, self._chores = fleet, Intake(fleet), chores
        self._jobs: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self._stopping = False
        self._last_failure = ""
        self._thread = threading.Thread(target=self._run, name="scusum worker", daemon=True)

    @property
    def is_ready(self) -> bool:
        """Whether the thread runs, and its last write succeeded."""
        return self._thread.is_alive() and self.fleet.unwritable is None

    def deliver(self, deliveries: Sequence[Delivery]) -> Future[list[Answer]]:
        """The answers, once the rows are on disk."""
        future: Future[list[Answer]] = Future()
        self._jobs.put((deliveries, future))
        return future

    def call(self, function: Callable[[], Result]) -> Future[Result]:
        """What the function gives or raises, on the worker's thread."""
        future: Future[Result] = Future()
        self._jobs.put((function, future))
        return future

    @contextmanager
    def running(self) -> Iterator[None]:
        """At the end, the jobs that wait are done, and every state is saved."""
        self._thread.start()
        try:
            yield
        finally:
            self.call(lambda: setattr(self, "_stopping", True))
            self._thread.join()
            self._attempt(self.fleet.save_all)

    def _run(self) -> None:
        try:
            self._work()
        except BaseException as error:
            # All that was acknowledged is on disk. A service that only seems to run would be worse than none.
            log.error(f"The service cannot go on. {error if isinstance(error, SystemExit) else repr(error)}")
            os._exit(1)

    def _work(self) -> None:
        due = 0.0
        while not self._stopping:
            jobs = self._next_jobs(max(due - time.monotonic(), 0))
            self._deliver([(work, future) for work, future in jobs if not callable(work)])
            for work, future in jobs:
                if callable(work):
                    try:
                        future.set_result(work())
                    except Exception as error:
                        future.set_exception(error)
            if time.monotonic() >= due:
                for chore in self._chores:
                    self._attempt(chore)
                due = time.monotonic() + CHORE_SECONDS

    def _next_jobs(self, timeout: float) -> list[_Job]:
        """The deliveries that wait, up to and with the first job of another kind."""
        jobs, size = list[_Job](), 0
        try:
            while size < _GROUP_BYTES:
                work, future = job = self._jobs.get(block=not jobs, timeout=timeout)
                if future.set_running_or_notify_cancel():
                    jobs.append(job)
                    size += _GROUP_BYTES if callable(work) else sum(len(one.body) + 1000 for one in work)
        except queue.Empty:
            pass
        return jobs

    def _deliver(self, jobs: list[tuple[Sequence[Delivery], Future[Any]]]) -> None:
        if jobs:
            answers = iter(self.intake.receive([one for deliveries, _ in jobs for one in deliveries]))
            for deliveries, future in jobs:
                future.set_result([next(answers) for _ in deliveries])

    def _attempt(self, chore: Callable[[], None]) -> None:
        try:
            chore()
        except Exception as error:
            if repr(error) != self._last_failure:  # a full disk would say the same twice a second
                self._last_failure = repr(error)
                log.warning(str(error) if isinstance(error, Refused | sqlite3.Error) else repr(error))
