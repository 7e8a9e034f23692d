import pytest


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are put together as ever, and saved empty. Rendering one takes a second or two."""
    from matplotlib.figure import Figure

    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    monkeypatch.setattr(Figure, "draw_without_rendering", lambda _: None)
    monkeypatch.setattr("scusum.report.figures.overprints", lambda _: False)
