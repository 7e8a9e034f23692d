import io

import pytest

from scusum.io.following import follow
from scusum.io.options import ReadOptions
from scusum.io.reading import join, read_all


class Trickle(io.BytesIO):
    def __init__(self, data, size):
        super().__init__(data)
        self.size = size

    def read1(self, _):
        return super().read1(self.size)


class Lines(io.BytesIO):
    def read1(self, _):
        return self.readline()


def as_bytes(content):
    return content if isinstance(content, bytes) else content.encode()


@pytest.fixture
def from_file(tmp_path):
    def from_file(content, wanted=None, categories=(), **options):
        (tmp_path / "log.csv").write_bytes(as_bytes(content))
        return read_all(tmp_path / "log.csv", ReadOptions(**options), wanted, categories)[0]

    return from_file


@pytest.fixture(scope="session")
def chunks_of_pipe():
    """The chunks of a pipe on which the content comes a line at a time, or in pieces of `size` bytes."""

    def chunks_of_pipe(content, wanted=None, size=None, **options):
        stream = Trickle(as_bytes(content), size) if size else Lines(as_bytes(content))
        return follow(stream, ReadOptions(**options), wanted)

    return chunks_of_pipe


@pytest.fixture(scope="session")
def from_pipe(chunks_of_pipe):
    return lambda *arguments, **options: join(chunks_of_pipe(*arguments, **options))
