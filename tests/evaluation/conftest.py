import pytest

from tests.plot_fixtures import unrendered  # noqa: F401


@pytest.fixture(autouse=True)
def cheap(request, monkeypatch):
    """A test that looks at its figures asks for `rendered`."""
    monkeypatch.setattr("scusum.evaluation.experiments.score_error._ERROR_VALUES", 100_000)
    if "rendered" not in request.fixturenames:
        request.getfixturevalue("unrendered")


@pytest.fixture
def rendered():
    """See `cheap`."""
