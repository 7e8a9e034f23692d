import pytest


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are put together as ever, and saved as one pixel. Rendering one takes a second or two."""
    from matplotlib.figure import Figure
    from PIL import Image

    monkeypatch.setattr(Figure, "savefig", lambda _, file, **__: Image.new("RGB", (1, 1)).save(file, "png"))
    monkeypatch.setattr(Figure, "draw_without_rendering", lambda _: None)
    monkeypatch.setattr("scusum.report.canvas._add_fonts", lambda _: None)  # it would make every tick
    monkeypatch.setattr("scusum.report.figures.overprints", lambda _: False)
