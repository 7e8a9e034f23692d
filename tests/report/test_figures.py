"""Figures for a paper."""

import pytest
from matplotlib.colors import to_hex

from scusum.report.figures import overprints, paper_figure, style


def test_no_tick_labels_overprint_and_the_pdf_has_no_bitmap_font(tmp_path):
    with paper_figure(tmp_path / "f.png", 6, 2) as figure:
        short, named, dense = figure.subplots(1, 3)
        short.semilogx([1100, 7900], [1, 2])
        named.plot([f"a long name {n}" for n in range(6)], range(6))
        dense.set(xticks=range(10_000, 10_020), xlim=(10_000, 10_019))
        figure.draw_without_rendering()
        assert all(overprints(axes.xaxis) for axes in figure.axes)
    figure.draw_without_rendering()
    assert not any(overprints(axes.xaxis) for axes in figure.axes)
    assert len(named.get_xticklabels()) == 6
    pdf = (tmp_path / "f.pdf").read_bytes()
    assert b"/Type3" not in pdf and b"/Subtype /Image" not in pdf


@pytest.mark.parametrize("count", [1, 7, 8, 40])
def test_no_colour_repeats(count):
    assert len({to_hex(style(number, count)["color"]) for number in range(count)}) == count
