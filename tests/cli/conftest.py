import sys

import pytest

from scusum.extensions import REGISTERED
from tests.plot_fixtures import unrendered  # noqa: F401


@pytest.fixture
def forget_own_code(monkeypatch, tmp_path):
    """Gives a function that forgets what was imported from the test's folder, as a new process would have."""

    def forget():
        for table in REGISTERED.values():
            table.clear()
        for name, module in list(sys.modules.items()):
            if str(vars(module).get("__file__") or "").startswith(str(tmp_path)):
                del sys.modules[name]

    monkeypatch.setattr(sys, "path", list(sys.path))
    yield forget
    forget()
