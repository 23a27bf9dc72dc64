"""A report as one HTML page. It has no script, and whatever a user named stays text."""

import base64
import html
import io
import re
from collections.abc import Sequence

from matplotlib.figure import Figure

from mlsa.estimation.result import search_line
from mlsa.risk import cells
from mlsa.risk.cells import Cells, rough, written
from mlsa.risk.contents import Contents
from mlsa.risk.figures import plot_checks, plot_report
from mlsa.risk.findings import findings

_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1c1c1c;background:#fff;max-width:60rem;
margin:2rem auto;padding:0 1rem}h1{margin-bottom:0}h2{margin:2rem 0 .5rem;font-size:1.2rem}
img{width:100%;height:auto}p{margin:.5rem 0;color:#444}.wide{overflow-x:auto}
table{border-collapse:collapse;font-variant-numeric:tabular-nums}
th,td{padding:.25rem .55rem;border-bottom:1px solid #ddd;text-align:right;white-space:nowrap}
thead th{border-bottom:2px solid #888}.text{text-align:left;white-space:normal;
overflow-wrap:break-word}dt{font-weight:600}dd{margin:0 0 .5rem;font-family:monospace;
overflow-wrap:anywhere}.lead{font-size:1.25rem;color:inherit;margin:1rem 0}
h1{overflow-wrap:anywhere}
.passed{color:#00663f}.failed{color:#b3261e;font-weight:700}
@media print{h2{break-after:avoid}table,img{break-inside:avoid}}
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DIGESTS = ("model digest", "results digest")
_DATA = re.compile(r'<meta name="mlsa-report" content="([A-Za-z0-9+/=]*)">')


def _table(rows: Cells, texts: Sequence[int] = (0,)) -> str:
    def line(tag: str, row: list[str]) -> str:
        looks = (' class="text"' * (place in texts) for place in range(len(row)))
        tagged = (
            f"<{tag}{look}>{html.escape(x)}</{tag}>" for look, x in zip(looks, row, strict=True)
        )
        return f"<tr>{''.join(tagged)}</tr>"

    body = "\n".join(line("td", row) for row in rows[1:])
    return f'<div class="wide"><table><thead>{line("th", rows[0])}</thead>\n{body}</table></div>'


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def _image(figure: Figure, about: str) -> str:
    figure.savefig(drawn := io.BytesIO(), format="png", dpi=160, metadata={"Software": None})
    data = base64.b64encode(drawn.getvalue()).decode()
    return f'<img alt="{about}" src="data:image/png;base64,{data}">'


def _section(title: str, *content: str) -> list[str]:
    return [f"<h2>{title}</h2>", *content]


def summary(report: Contents) -> str:
    parts = [_table(cells.part_cells(report.parts), (0, 1))] * bool(report.parts)
    notes = map(_paragraph, [*report._notes(), report._cost_line])
    return "\n".join(
        [_table(cells.measure_cells(report.lines, report.heading.base)), *parts, *notes]
    )


def _opening(report: Contents) -> list[str]:
    heading, recipe = report.heading, report.recipe
    facts = [f"Made on {report.date}."] * bool(report.date)
    facts += [f"Amounts are in {heading.unit}."] * bool(heading.unit)
    facts += [f"{name.capitalize()}: {recipe[name]}." for name in _DIGESTS if name in recipe]
    found = [f"<h1>{html.escape(heading.title)}</h1>", _paragraph(" ".join(facts))]
    found.append(_paragraph(f"{recipe['model']}: {report._cost_line}."))
    for line in cells.capital_lines(report.lines, heading.base)[-1:]:
        value, ends = cells.with_interval(line.value, line.low, line.high, line.rmse)
        amount = html.escape(f"{value} {heading.unit}".rstrip())
        error = rough(line.table_error or 0)
        found.append(
            f'<p class="lead">Capital: <strong>{amount}</strong> (95% interval: {ends}). That is '
            f"the {line.title}, less the base value of {written(heading.base or 0, 0)}."
            + f" The scenario set's own sampling error is {error}." * bool(line.table_error)
            + ' <span class="failed">It is flagged as not converged.</span>' * bool(line.warning)
            + "</p>"
        )
    return found


def _checks(report: Contents) -> list[str]:
    rows = [[x.name, "passed" if x.passed else "failed", x.text] for x in findings(report)]
    table = _table([["Check", "Result", "Finding"], *rows], (0, 1, 2))
    return _section("Checks", re.sub(r'"text">(passed|failed)<', r'"text \1">\1<', table))


def _drivers(report: Contents) -> list[str]:
    es, mean = report.lines[-1], report.lines[0]
    excess, error = es.value - mean.value, max(es.rmse, mean.rmse)
    rows = [
        [
            one.name,
            *(written(x, one.deviation / 10) for x in (one.mean, one.tail_mean)),
            written((one.tail_mean - one.mean) / (one.deviation or 1), 0.1),
            written(one.effect, max(es.rmse, abs(excess) / 10)),
            f"{round(100 * one.effect / (excess or 1))}%",
        ]
        for one in report.drivers
    ]
    about = (
        f"The {es.title} exceeds the mean by {written(excess, error)}. A sum of one curve for "
        "each risk factor, fitted to the scenarios' losses, divides that among the factors. This "
        "describes the tail and has no error bar: correlated factors share their effect, and the "
        "shares need not sum to exactly 100%. A move is the mean in the tail less the overall "
        "mean, in standard deviations. A factor with several time steps counts by its mean over "
        "time."
    )
    header = ["Risk factor", "Mean", "Mean in the tail", "Move", "Loss explained", "Share"]
    return _section("What drives the loss", _paragraph(about), _table([header, *rows]))


def _critical(report: Contents) -> list[str]:
    every, title = report.critical, report.lines[-2].title
    rows = [
        ["Scenario", *(str(one.label) for one in every)],
        ["Place", *("worst" if one.is_worst else "near VaR" for one in every)],
        ["Loss", *(written(one.loss, one.error) for one in every)],
        ["Its error", *(rough(one.error) for one in every)],
    ]
    for place, part in enumerate(dict.fromkeys(one.part for one in report.parts)):
        rows.append([f"Part: {part}", *(written(one.parts[place], one.error) for one in every)])
    for place, factor in enumerate(report.drivers):
        values = (written(one.factors[place], factor.deviation / 10) for one in every)
        rows.append([factor.name, *values])
    worst = ", and the worst ones" * any(one.is_worst for one in every)
    about = f"The scenarios nearest to the {title}{worst}, with the risk factors that matter most."
    return _section("Critical scenarios", _paragraph(about), _table(rows))


def _worst(report: Contents) -> list[str]:
    rows = [
        [str(label), written(loss, error or 0), rough(error or 0), f"{samples or 0:,.0f}"]
        for label, loss, error, samples in report.worst_rows
    ]
    count = 3 + any(row[3] for row in report.worst_rows)
    rows = [row[:count] for row in (["Scenario", "Loss", "Error", "Samples"], *rows)]
    about = (
        "A row's error is only a rough standard error. These losses lean on the same proxy, so "
        "they can all be off in one direction, by several times their errors."
    )
    return _section("Worst scenarios", _paragraph(about), _table(rows))


def _against_samples(report: Contents) -> list[str]:
    about = (
        "Each point is the mean of samples that the fit has not seen, less the proxy, in a bin of "
        "the proxy's value, with a 95% interval. The measures are corrected for these differences. "
        "The misfit is the deviation of a scenario's loss about the proxy."
    )
    rows = [
        [line.title, rough(line.misfit or 0), search_line(line.smallest_part)]
        for line in report.lines
        if line.measure == "var" and line.smallest_part is not None
    ]
    return _section(
        "The proxy against fresh samples",
        _paragraph(about),
        _image(plot_checks(report, Figure()), "Fresh samples less the proxy"),
        *[_table([["Near", "Misfit", "Detection limit"], *rows], (0, 2))] * bool(rows),
    )


def _method(report: Contents) -> str:
    details = report.details
    if "validation_points" in details:
        return (
            "A proxy was fitted to the fitting set by ridge regression, and read on every scenario "
            "of the table. Its errors on the validation set were fitted by a Gaussian process "
            "on the risk factors. The measures and their intervals come from draws of that "
            "process, so they rest on the validation set, whose points are taken to be unbiased "
            "and independent. An error of the proxy that is confined to a region without "
            "validation points cannot be seen."
        )
    if "rows_valued" not in details:
        return (
            "A proxy was fitted to the results so far, and read on every scenario of the table. No "
            "fresh samples have checked it yet, so the measures have no intervals."
        )
    if not report.checks and not any(line.misfit for line in report.lines):
        return "The loss has no inner noise, and the measures come from its value in the scenarios."
    return (
        "The loss in a scenario is the mean of inner samples. A proxy for it was fitted by "
        f"regression, and ranked the scenarios. Then {details['rows_valued']:,} scenarios, drawn "
        "with known probabilities and mostly near the quantiles, got fresh samples. Those correct "
        "the proxy's measures by the difference estimator of survey sampling, so a poor proxy "
        "widens the intervals. These allow for the inner noise, the choice of scenarios and the "
        "proxy's misfit. They do not allow for an error of the model itself, or for a region of "
        "loss below the detection limit."
    )


def _body(report: Contents) -> list[str]:
    measures = _table(cells.measure_cells(report.lines, report.heading.base))
    found = _opening(report) + _section("Measures", measures, *map(_paragraph, report._notes()))
    figure = _image(plot_report(report, Figure()), "The loss's distribution, and the measures")
    found += _checks(report) + _section("Distribution", figure)
    if report.parts:
        about = _paragraph("Each part's mean in the tail. At each level they sum to the ES.")
        found += _section("Contributions", about, _table(cells.part_cells(report.parts), (0, 1)))
    found += _drivers(report) + _critical(report) if report.drivers else []
    found += _worst(report) if report.worst_rows else []
    found += _against_samples(report) if report.checks else []
    recipe = (
        f"<dt>{html.escape(name.capitalize())}</dt><dd>{html.escape(text)}</dd>"
        for name, text in report.recipe.items()
    )
    found += _section("Method", _paragraph(_method(report)))
    return found + _section("To repeat the run", "<dl>", *recipe, "</dl>")


def page(report: Contents, saved: str) -> str:
    """It embeds the `saved` JSON. It is ASCII, so that no reader can mistake its encoding."""
    data = base64.b64encode(saved.encode()).decode()
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta name="mlsa-report" content="{data}">',
        f"<title>{html.escape(report.heading.title)}</title>",
        f"<style>{_STYLE}</style>\n</head>\n<body>",
        *_body(report),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode()


def embedded(text: str) -> str | None:
    """The JSON in a page."""
    found = _DATA.search(text) if text.lstrip().startswith("<") else None
    return base64.b64decode(found[1]).decode() if found else None
