"""What the service refuses. docs/service/api.md states each limit."""

import unicodedata

from scusum.errors import InputError

MAX_BODY_BYTES = 8 * 2**20
MAX_HEAD_BYTES = 2**20  # of the URL and the headers
MAX_VERDICT_BYTES = 4096
MAX_BODY_ROWS = 100_000
MAX_BODY_VALUES = 4_000_000  # rows times channels, since a short row stands for all of them
MAX_WAITING_BYTES = 64 * 2**20  # of all the bodies that are being received or wait for their turn
HEAD_SECONDS = 30.0  # from a connection's start, or from the first byte of a later request
BODY_SECONDS = 30.0
MAX_NAME_LENGTH = 200
MAX_WARMUP_CHANNELS = 1000
MAX_HELD_VALUES = 20_000_000  # of one stream, beyond its warm-up, while its detector is being fitted


class Refused(InputError):
    """A request or a message that changed nothing.

    Attributes:
        status: the HTTP status. After 503, the same request may succeed later.
    """

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def checked_name(name: str, what: str = "A stream's name") -> str:
    """The name, if it is text that a URL, a log line and a metric's label can hold."""
    if not name.strip() or len(name) > MAX_NAME_LENGTH:
        raise Refused(400, f"{what} must have 1 to {MAX_NAME_LENGTH} characters, and not only spaces.")
    # Bytes that are no UTF-8 arrive as U+FFFD, and would make two names one.
    if "\ufffd" in name or any(unicodedata.category(sign) in ("Cc", "Cs", "Zl", "Zp") for sign in name):
        raise Refused(400, f"{what} must be UTF-8, without control characters.")
    if name in (".", ".."):
        raise Refused(400, f"{what} cannot be {name!r}, which a URL cannot hold.")
    return name
