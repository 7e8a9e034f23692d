"""Posting each alarm to a URL, at least once and in order."""

import logging
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import httpx

from scusum.errors import InputError
from scusum.serve.store import ALARMS, WEBHOOK_POSITION
from scusum.serve.worker import Worker

log = logging.getLogger("scusum")

TIMEOUT_SECONDS = 10.0
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 0.25, 15.0


def checked_url(text: str) -> httpx.URL:
    """The setting `webhook`. No message repeats it, since it may hold a secret."""
    with suppress(httpx.InvalidURL):
        if (url := httpx.URL(text)).scheme in ("http", "https") and url.host:
            return url
    raise InputError("webhook= must be a URL that starts with http:// or https://.")


class Webhook:
    """Its place among the alarms is in the store. A database's first webhook starts with the next alarm.

    Attributes:
        failure: why the last attempt failed, if it did.
    """

    def __init__(self, url: httpx.URL, worker: Worker) -> None:
        self._url, self._worker, self._store = url, worker, worker.fleet.store
        self._stop = threading.Event()
        self.failure: str | None = None
        if self._store.fact(WEBHOOK_POSITION) is None:
            self._store.set_fact(WEBHOOK_POSITION, self._store.last_id(ALARMS))
        self._position: int = self._store.fact(WEBHOOK_POSITION)
        self._database: str = self._store.fact("id")
        worker.fleet.has_webhook = True

    def backlog(self) -> int:
        """The alarms that it has yet to deliver. For the worker's thread."""
        return self._store.last_id(ALARMS) - self._position

    @contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(target=self._run, name="scusum webhook", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._stop.set()
            self._worker.fleet.new_alarms.set()
            thread.join(TIMEOUT_SECONDS)

    def _run(self) -> None:
        news = self._worker.fleet.new_alarms
        with httpx.Client(timeout=TIMEOUT_SECONDS) as client:
            while not self._stop.is_set():
                news.clear()
                alarms = []
                with suppress(sqlite3.Error):
                    alarms = self._worker.call(
                        partial(self._store.records, ALARMS, self._position, 100)
                    ).result()
                for alarm in alarms:
                    if not self._deliver(client, alarm):
                        return
                    self._position = alarm["id"]
                    # If this write is lost, the alarm is only posted again.
                    self._worker.call(partial(self._store.set_fact, WEBHOOK_POSITION, self._position))
                if not alarms:
                    news.wait(1.0)

    def _deliver(self, client: httpx.Client, alarm: dict[str, Any]) -> bool:
        """Try until it is taken. False if the service stops first."""
        wait = FIRST_RETRY_SECONDS
        while not self._stop.is_set():
            failure = self._post(client, alarm)
            if failure and failure != self.failure:
                log.warning(f"The webhook failed ({failure}). Alarms wait, and it is tried again.")
            self.failure = failure
            if failure is None:
                return True
            self._stop.wait(wait)
            wait = min(2 * wait, LAST_RETRY_SECONDS)
        return False

    def _post(self, client: httpx.Client, alarm: dict[str, Any]) -> str | None:
        headers = {"idempotency-key": f"{self._database}-{alarm['id']}"}
        try:
            with client.stream("POST", self._url, json=alarm, headers=headers) as response:
                return None if response.is_success else f"status {response.status_code}"
        except Exception as error:  # its text may hold the URL
            return type(error).__name__
