import shutil
import subprocess
from pathlib import Path

import pytest

from mlsa.studies.reporting import tables

NAMES = {
    "café": r"caf\'{e}",
    "cafe\u0301": r"caf\'{e}",
    "naïve Šťć": r"na\"{\i}ve \v{S}\v{t}\'{c}",
    "Việt": r"Vi\d{\^{e}}t",
    "Straße §5 €": "Straße §5 €",
    "Δ-hedge λ": r"$\Delta$-hedge $\lambda$",
    "期权": "{[}U+671F{]}{[}U+6743{]}",
    "up 📈": "up {[}U+1F4C8{]}",
    "ą\x07\x7f": "{[}U+0105{]}{[}U+0007{]}{[}U+007F{]}",
    "*starred*": "{}*starred*",
    "[1em]": "{[}1em{]}",
    "a---b ''c": "a-{}-{}-b '{}'c",
    '"q" ?`': r"\texttt{\char34}q\texttt{\char34} ?\textasciigrave{}",
    "C:\\x_1 ^^M": r"C:\textbackslash{}x\_1 \textasciicircum{}\textasciicircum{}M",
}


@pytest.mark.parametrize("name", NAMES, ids=range(len(NAMES)))
def test_an_awkward_name_becomes_plain_latex(name):
    assert tables.latex([{"case": name}]).splitlines()[4] == NAMES[name] + r" \\"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_compiles_the_published_tables_and_any_name(tmp_path):
    # Latin, Greek and Cyrillic letters, punctuation and signs, each at the start of a row.
    codes = [*range(0x500), *range(0x1E00, 0x2300)]
    names = [*NAMES, *(chr(code) + "x" for code in codes)]
    parts = [
        tables.latex([{"case": name, name: 1.5} for name in names[first : first + 20]])
        for first in range(0, len(names), 20)
    ]
    published = sorted(Path(__file__).parents[2].glob("figures/standard/**/*.tex"))
    assert published
    body = "\n\\clearpage\n".join([*parts, *(path.read_text("utf-8") for path in published)])
    preamble = r"\documentclass{article}\tracinglostchars=3"  # a missing glyph is an error
    (tmp_path / "all.tex").write_text(
        rf"{preamble}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
