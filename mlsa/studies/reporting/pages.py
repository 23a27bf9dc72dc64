"""Captions and tables as HTML, for `snakemake --report`. Every cell stays plain text."""

import html
import re
from collections.abc import Sequence

_STYLE = (
    "body{font:14px/1.5 system-ui,sans-serif;margin:24px;color:#222}p{max-width:50em}"
    "table{border-collapse:collapse}th{position:sticky;top:0;background:#eee}"
    "th,td{padding:3px 10px;text-align:left;border-bottom:1px solid #ddd}"
)


def _paragraph(caption: str) -> str:
    """A caption may mark `code` and *emphasis*."""
    text = html.escape(" ".join(caption.split()), quote=False)
    text = re.sub(r"`([^`]+)`", r"<code>\1</code>", text)
    return "<p>" + re.sub(r"\*(\w[^*<]*)\*", r"<em>\1</em>", text) + "</p>"


def caption_source(caption: str) -> str:
    """Snakemake reads a caption as a Jinja template, and then as reStructuredText."""
    return f".. raw:: html\n\n   {_paragraph(caption).replace('{', '&#123;')}\n"


def table_page(heading: str, caption: str, cells: Sequence[Sequence[str]]) -> str:
    """`cells` starts with the header. The page is ASCII, as the report gives it no charset."""

    def line(tag: str, row: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    lines = [
        f'<!doctype html>\n<html lang="en">\n<title>{html.escape(heading)}</title>',
        f"<style>{_STYLE}</style>\n<h2>{html.escape(heading)}</h2>\n{_paragraph(caption)}\n<table>",
        line("th", cells[0]),
        *(line("td", row) for row in cells[1:]),
        "</table>\n</html>\n",
    ]
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode()
