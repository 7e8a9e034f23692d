"""A service in its own process, and an HTTP client that costs little beside it."""

import asyncio
import json
import re
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import httpx

from benchmarks.service.plant import Plant


class Post(NamedTuple):
    stream: str
    body: str
    due: float = 0.0  # seconds after the start of the load


@dataclass
class Service:
    port: int

    def get(self, path: str) -> httpx.Response:
        return httpx.get(
            f"http://127.0.0.1:{self.port}{path}", timeout=60, trust_env=False
        ).raise_for_status()

    def usage(self) -> tuple[float, float]:
        """Its CPU seconds so far, and its resident megabytes."""
        found = dict(re.findall(r"^process_(\w+) (\S+)$", self.get("/metrics").text, re.MULTILINE))
        return float(found["cpu_seconds_total"]), float(found["resident_memory_bytes"]) / 2**20

    def load(self, lanes: Sequence[Sequence[Post]]) -> list[tuple[float, Any]]:
        """Send each lane's posts on a connection of its own. Gives each answer, with the seconds since it was due."""

        async def send(posts: Sequence[Post], start: float) -> None:
            reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
            for stream, body, due in posts:
                await asyncio.sleep(start + due - time.perf_counter())
                head = f"POST /v1/streams/{stream}/rows HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}"
                writer.write(f"{head}\r\nContent-Type: application/json\r\n\r\n{body}".encode())
                status, _, rest = (await reader.readuntil(b"\r\n\r\n")).partition(b"content-length: ")
                answer = await reader.readexactly(int(rest.split()[0]))
                if b" 200 " not in status:
                    raise RuntimeError(answer)
                answers.append((time.perf_counter() - start - due, json.loads(answer)))
            writer.close()

        async def send_all() -> None:
            start = time.perf_counter()
            await asyncio.gather(*(send(posts, start) for posts in lanes))

        answers: list[tuple[float, Any]] = []
        asyncio.run(send_all())
        return answers


@contextmanager
def started(plant: Plant, name: str) -> Iterator[Service]:
    """With a new database of this name, and the default settings but for the port and the limit on streams."""
    log, settings = (
        plant.folder / f"{name}.log",
        [f"detector={plant.detector}", f"db={plant.folder / name}.db"],
    )
    command = [
        sys.executable,
        "-m",
        "scusum",
        "serve",
        *settings,
        "port=0",
        f"max_streams={len(plant.names)}",
    ]
    with log.open("w") as file, subprocess.Popen(command, stderr=file) as process:
        try:
            while not (found := re.search(r"Serving at \S+:(\d+)\n", log.read_text())):
                if process.poll() is not None:
                    raise RuntimeError(log.read_text())
                time.sleep(0.2)
            yield Service(int(found[1]))
        finally:
            process.kill()
