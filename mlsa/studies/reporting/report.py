"""What a study's `draw` function writes to: its figures, tables, verdicts and gallery page."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from mlsa import files
from mlsa.studies import study_module
from mlsa.studies.pipeline import store
from mlsa.studies.pipeline.stored import Stored
from mlsa.studies.reporting import (
    claims,
    departures,
    gallery,
    labels,
    main_claims,
    pages,
    style,
    tables,
)
from mlsa.studies.reporting.claims import Finding
from mlsa.studies.reporting.main_claims import MainClaim, Test

_DPI = 130


class Report:
    """`data` holds the study's stored tables by name, and `settings` what produced them.

    If `only` names some figures, nothing else is written.
    """

    def __init__(self, data: Path, folder: Path, only: Sequence[str] = ()) -> None:
        stored = Stored(data)
        stored.require_series_for(only)
        manifest, self.data = store.read_tables(data)
        self.study, self.scale, self.settings = (
            manifest["study"],
            manifest["scale"],
            manifest["settings"],
        )
        self._folder, self.only = folder, only
        self._departures = departures.departures(self.study, self.settings)
        self._notes = gallery.revision_note(stored.records) + departures.note(self._departures)
        self._notes += gallery.scale_note(self.scale)
        self._sections: list[str] = []
        self._main: dict[MainClaim, dict[str, Finding]] = {}
        self._claims: list[dict[str, Any]] = []
        self._checks: list[dict[str, Any]] = []

    def wants(self, *figures: str) -> bool:
        """Whether any of these is to be drawn. The data of the others may be missing."""
        return not self.only or not set(self.only).isdisjoint(figures)

    def departs(self, *beginnings: str) -> bool:
        """Whether a setting whose key begins so is not the paper's."""
        return any(key.startswith(beginnings) for key in self._departures)

    def exact(self, case: str) -> pd.Series:
        return self.data["exact"].set_index("case").loc[case]

    def figure(self, name: str, figure: Figure, caption: str, runs: Any = None) -> None:
        """`runs` are the run counts of its points. The figure states them, and the scale."""
        if not self.wants(name):
            return
        used = f"{self.scale} results"
        if runs is not None and len(runs):
            counts = sorted({int(min(runs)), int(max(runs))})
            used += f", {' to '.join(map(str, counts))} runs per point"
        style.corner_note(figure, used)
        save_figure(figure, self._folder / name)
        self._caption(name, f"{caption} {used.capitalize()}.")
        links = f"{used.capitalize()}. [PDF]({name}.pdf)"
        self._sections.append(
            f"## {_heading(name)}\n\n![{_heading(name)}]({name}.png)\n\n{caption} {links}\n"
        )

    def table(self, name: str, rows: tables.Rows, caption: str) -> None:
        if self.only:
            return
        tables.write_table(self._folder / name, rows)
        page = pages.table_page(_heading(name), caption, tables.cells(rows))
        files.write_atomically(self._folder / "report" / f"{name}.html", page)
        self._caption(name, caption)
        links = f"[CSV]({name}.csv), [LaTeX]({name}.tex)"
        self._sections.append(
            f"## {_heading(name)}\n\n{caption} {links}\n\n{tables.markdown(rows)}"
        )

    def page(self, name: str, text: str) -> None:
        if not self.only:
            files.write_atomically(self._folder / name, text)

    def _caption(self, name: str, caption: str) -> None:
        path = self._folder / "report" / f"{name}.rst"
        files.write_atomically(path, pages.caption_source(caption))

    def theorem(self, source: str, text: str, finding: Finding, main: Test | None = None) -> None:
        """What a paper proves. `main` makes it a test of one of the paper's main claims."""
        self._claim(source, "theorem", text, finding, main)

    def observation(
        self, source: str, text: str, finding: Finding, main: Test | None = None
    ) -> None:
        """What a paper reports from its own numbers."""
        self._claim(source, "observation", text, finding, main)

    def _claim(
        self, source: str, kind: str, text: str, finding: Finding, main: Test | None
    ) -> None:
        about = {"study": self.study, "source": source, "kind": kind, "claim": text}
        self._claims.append(about | finding.cells())
        self._add_test(finding, main)

    def _add_test(self, finding: Finding, main: Test | None) -> None:
        if main:
            self._main.setdefault(main[0], {})[main[1]] = finding

    def check(self, text: str, finding: Finding, main: Test | None = None) -> None:
        """What we say ourselves."""
        row = {"study": self.study, "check": text} | finding.cells()
        self._checks.append(row | {"verdict": claims.OWN_VERDICTS[finding.verdict]})
        self._add_test(finding, main)

    def close(self) -> None:
        self.table("claims", self._claims, claims.RULE)
        if not self._claims:  # a study of our own has no paper
            self._sections.pop()
        self.table("checks", self._checks, claims.OWN_RULE)
        opening = [f"# {study_module(self.study).TITLE}\n", *self._notes]
        if self._main:
            self.table("main-claims", main_claims.rows(self._main), "The paper's main claims.")
            self._sections.pop()
            opening.append(main_claims.markdown(self._main))
            terms = "".join(f"- {text}\n" for text in study_module(self.study).TERMS)
            opening.append(f"## Terms\n\n{terms}")
        page = "\n".join([*opening, *self._sections])
        files.write_atomically(self._folder / "README.md", page)


def save_figure(figure: Figure, stem: Path) -> None:
    """As PNG and as PDF."""
    style.tidy_ticks(figure)
    labels.place_labels(figure)
    files.write_atomically(stem.with_suffix(".png"), _png(figure))
    figure.set_layout_engine(None)  # to lay it out again takes as long as to draw it
    content = io.BytesIO()
    figure.savefig(content, format="pdf", dpi=_DPI, metadata={"CreationDate": None})
    files.write_atomically(stem.with_suffix(".pdf"), content.getvalue())


def _png(figure: Figure) -> bytes:
    """In 256 colours, which look the same and take under a third of the space."""
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=_DPI, pil_kwargs={"compress_level": 0})
    image = Image.open(full).convert("RGB")
    image.quantize(256, Image.Quantize.MEDIANCUT).save(small, "png", dpi=(_DPI, _DPI))
    return small.getvalue()


def _heading(name: str) -> str:
    return name.replace("-", " ").capitalize().replace("Var ", "VaR, ").replace("Es ", "ES, ")


def draw_study(data: Path, folder: Path, only: Sequence[str] = ()) -> None:
    report = Report(data, folder, only)
    study_module(report.study, "report").draw(report)
    if not only:
        report.close()


def where(table: pd.DataFrame, **values: Any) -> pd.DataFrame:
    """The rows with these values."""
    for column, value in values.items():
        table = table[table[column] == value]
    return table
