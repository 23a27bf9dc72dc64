"""A report as one HTML page. It has no script, and whatever a user named stays text."""

import base64
import html
import io
import re
from collections.abc import Sequence

from matplotlib.figure import Figure

from mlsa.estimation.result import search_line, shown
from mlsa.risk.figures import plot_checks, plot_report
from mlsa.risk.result import Cells, RiskReport

_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1c1c1c;background:#fff;max-width:60rem;
margin:2rem auto;padding:0 1rem}h1{margin-bottom:0}h2{margin:2rem 0 .5rem;font-size:1.2rem}
img{width:100%;height:auto}p{margin:.5rem 0;color:#444}.wide{overflow-x:auto}
table{border-collapse:collapse;font-variant-numeric:tabular-nums}
th,td{padding:.25rem .9rem;border-bottom:1px solid #ddd;text-align:right;white-space:nowrap}
thead th{border-bottom:2px solid #888}.text{text-align:left;white-space:normal;
overflow-wrap:break-word}dt{font-weight:600}dd{margin:0 0 .5rem;font-family:monospace;
overflow-wrap:anywhere}@media print{h2{break-after:avoid}table,img{break-inside:avoid}}
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DATA = re.compile(r'<meta name="mlsa-report" content="([A-Za-z0-9+/=]*)">')


def _table(cells: Cells, texts: Sequence[int] = (0,)) -> str:
    def line(tag: str, row: list[str]) -> str:
        looks = (' class="text"' * (place in texts) for place in range(len(row)))
        tagged = (
            f"<{tag}{look}>{html.escape(x)}</{tag}>" for look, x in zip(looks, row, strict=True)
        )
        return f"<tr>{''.join(tagged)}</tr>"

    body = "\n".join(line("td", row) for row in cells[1:])
    return f'<div class="wide"><table><thead>{line("th", cells[0])}</thead>\n{body}</table></div>'


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def _image(figure: Figure, about: str) -> str:
    figure.savefig(drawn := io.BytesIO(), format="png", dpi=160, metadata={"Software": None})
    data = base64.b64encode(drawn.getvalue()).decode()
    return f'<img alt="{about}" src="data:image/png;base64,{data}">'


def summary(report: RiskReport) -> str:
    parts = [_table(report._part_cells(), (0, 1))] * bool(report.parts)
    notes = map(_paragraph, [*report._notes(), report._cost_line])
    return "\n".join([_table(report._measure_cells()), *parts, *notes])


def _worst(report: RiskReport) -> list[str]:
    rows = [
        [str(label), shown(loss, error or 0), f"{error or 0:.2g}", f"{samples or 0:,.0f}"]
        for label, loss, error, samples in report.worst_rows
    ]
    return ["<h2>Worst scenarios</h2>", _table([["Scenario", "Loss", "Error", "Samples"], *rows])]


def _diagnostics(report: RiskReport) -> list[str]:
    if not report.checks:
        return [_paragraph("The loss has no inner noise, and every scenario was valued.")]
    rows = [
        [line.title, f"{line.misfit:.2g}", search_line(line.smallest_part or 0)]
        for line in report.lines
        if line.measure == "var"
    ]
    about = (
        f"A proxy ranked the scenarios, and {report.details['rows_valued']:,} of them got fresh "
        f"samples; {report.details['surprises']:,} of those were far from it. The misfit is the "
        "deviation of a scenario's loss about the proxy. The intervals allow for it, and for the "
        "trend in the figure, but not for a loss region below the detection limit."
    )
    found = [_paragraph(about), _table([["Near", "Misfit", "Detection limit"], *rows], (0, 2))]
    if report.checks:
        found.append(_image(plot_checks(report, Figure()), "Fresh samples less the proxy"))
    return found


def page(report: RiskReport) -> str:
    """It is ASCII, so that no reader can mistake its encoding."""
    data = base64.b64encode(report.to_json().encode()).decode()
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta name="mlsa-report" content="{data}">',
        f"<title>Risk report</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        "<h1>Risk report</h1>",
        _paragraph(f"{report.recipe['model']}: {report._cost_line}"),
        "<h2>Measures</h2>",
        _table(report._measure_cells()),
        *map(_paragraph, report._notes()),
        "<h2>Distribution</h2>",
        _image(plot_report(report, Figure()), "The loss's distribution and tail, and the measures"),
    ]
    if report.parts:
        about = _paragraph("Each part's mean in the tail. At each level they sum to the ES.")
        lines += ["<h2>Contributions</h2>", about, _table(report._part_cells(), (0, 1))]
    lines += _worst(report) if report.worst_rows else []
    lines += ["<h2>Diagnostics</h2>", *_diagnostics(report), "<h2>To repeat the run</h2>\n<dl>"]
    for name, text in report.recipe.items():
        lines.append(f"<dt>{html.escape(name.capitalize())}</dt><dd>{html.escape(text)}</dd>")
    whole = "\n".join([*lines, "</dl>\n</body>\n</html>\n"])
    return whole.encode("ascii", "xmlcharrefreplace").decode()


def embedded(text: str) -> str | None:
    """The JSON in a page."""
    found = _DATA.search(text) if text.lstrip().startswith("<") else None
    return base64.b64decode(found[1]).decode() if found else None
