"""Legends name every line, labels cover nothing, and titles follow the settings."""

import itertools
from pathlib import Path

import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from pipeline import run_jobs

from mlsa.studies.pipeline.flow import Flow
from mlsa.studies.pipeline.settings import resolve
from mlsa.studies.reporting import gallery, labels, report
from mlsa.studies.reporting.departures import departures, note

STANDARD = Path(__file__).parents[2] / "data" / "standard"


def drawn(monkeypatch, data, folder, *only):
    figures = {}
    monkeypatch.setattr(report, "save_figure", lambda one, stem: figures.update({stem.name: one}))
    report.draw_study(data, folder, only)
    return figures


def unnamed_lines(figure):
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    keys = [line for legend in legends for line in legend.findobj(Line2D)]
    colours, dashes = {to_hex(x.get_color()) for x in keys}, {x.get_linestyle() for x in keys}
    return [
        line
        for axes in figure.axes
        for line in axes.lines
        if len(axes.lines) > 1 and line.get_linestyle() != "None"
        if to_hex(line.get_color()) not in colours or line.get_linestyle() not in dashes
    ]


@pytest.mark.slow
@pytest.mark.parametrize("study", ["mlsa", "ml2r", "adaptive-mlmc", "clt"])
def test_every_line_of_a_papers_figure_is_in_a_legend(study, monkeypatch, tmp_path):
    figures = drawn(monkeypatch, STANDARD / study, tmp_path)
    assert figures and [name for name, one in figures.items() if unnamed_lines(one)] == []


def test_labels_of_close_points_cover_neither_each_other_nor_a_line():
    figure = Figure()
    axes = figure.subplots()
    axes.set(xlim=(0, 1), ylim=(0, 1))
    axes.plot([0, 1], [0.5, 0.5])
    labels.name_points(axes, [0.5, 0.5, 0.501], [0.5] * 3, ["1/64", "1/128", "1/256"], "black")
    labels.place_labels(figure)
    boxes = [text.get_window_extent() for text in axes.texts if text.get_visible()]
    line = axes.transData.transform((0, 0.5))[1]
    assert len(boxes) >= 2 and not any(box.containsy(line) for box in boxes)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.parametrize(
    ("study", "changes", "named"),
    [
        ("mlsa", {"runs": 5, "bias": {"inner_samples": [10, 20]}}, []),
        ("mlsa", {"cases": {"swap": {"start": 100}}}, ["cases.swap.start"]),
        ("clt", {"steps": {"converged": {"exact": {"gain": 3}}}}, []),
        ("clt", {"parameters": {"volatility": 0.3}}, ["parameters"]),
        ("adaptive-mlmc", {"powers": [1.5]}, []),
        ("ml2r", {"constants": {"c1": 0.03}}, ["constants"]),
    ],
)
def test_only_a_changed_set_up_departs_from_a_paper(study, changes, named):
    assert departures(study, resolve("quick", {study: changes})[study]) == named


def test_the_gallery_names_the_studies_whose_settings_are_not_the_papers(tmp_path):
    for study, changed in (("mlsa", ["bias.step"]), ("clt", [])):
        (tmp_path / study).mkdir()
        (tmp_path / study / "claims.csv").write_text("verdict,basis\nreproduced,computed\n")
        (tmp_path / study / "README.md").write_text("".join(note(changed)))
    gallery.write_index(tmp_path)
    assert "name them: [mlsa](mlsa/README.md).\n" in (tmp_path / "README.md").read_text()


def test_the_title_and_the_caption_of_figure_1_follow_its_steps(monkeypatch, tmp_path):
    bias = {"step": {"gain": 3, "offset": 50}, "steps": 5000, "inner_samples": [10, 20]}
    settings = {"mlsa": {"bias": bias, "cases": {"option": {"start": 1.5}}}}
    assert run_jobs(Flow("quick", settings, ("mlsa:figure-1",), root=tmp_path))
    figures = drawn(monkeypatch, tmp_path / "data" / "quick" / "mlsa", tmp_path, "figure-1")
    caption = (tmp_path / "report" / "figure-1.rst").read_text()
    assert "3 / (50 + n)$, start 1.5" in figures["figure-1"].axes[0].get_title()
    assert "the chosen step sizes" in caption and "paper's step" not in caption
