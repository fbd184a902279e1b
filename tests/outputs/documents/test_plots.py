import pytest

from daq.outputs.documents.report import plots


@pytest.mark.parametrize("serial", ["P", "PT100-CUSTOMER-2027-0014", r"$\unknown$"])
def test_a_legend_stays_inside_its_figure_and_its_labels_stay_text(monkeypatch, serial):
    monkeypatch.setattr(plots, "_svg", lambda axes, name: axes.figure)
    units = {f"{serial}{n} on unit{n}": [(0, n, 1), (50, n, 1)] for n in range(7)}
    figure = plots.errors(units, "errors")
    figure.draw_without_rendering()
    [legend] = figure.legends
    assert [text.get_text() for text in legend.get_texts()] == list(units)
    assert all(figure.bbox.contains(*corner) for corner in legend.get_window_extent().corners())
