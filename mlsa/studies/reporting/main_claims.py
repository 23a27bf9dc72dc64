"""A paper's few main claims, each summed up from the tests that bear on it."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mlsa.studies.reporting import claims
from mlsa.studies.reporting.claims import Finding
from mlsa.studies.reporting.tables import markdown_cell

OURS = "our own test"  # as a source
_CONTENTS = (
    "After these come [the terms and symbols](#terms), the figures and tables, and "
    "[all the claims](#claims).\n"
)


@dataclass(frozen=True, order=True)
class MainClaim:
    """`measure` says what its tests measure. A `comment` must hold at any settings."""

    number: int
    source: str
    text: str
    measure: str
    figure: str
    comment: str = ""

    def word(self, verdict: str) -> str:
        """A question of our own holds or fails, as no paper is there to be reproduced."""
        return claims.OWN_VERDICTS[verdict] if self.source == OURS else verdict

    def test(self, label: str) -> "Test":
        return self, label


Test = tuple[MainClaim, str]
Findings = Mapping[MainClaim, Mapping[str, Finding]]


def overall(claim: MainClaim, tests: Mapping[str, Finding]) -> str:
    counts = Counter(finding.verdict for finding in tests.values())
    if len(counts) == 1:
        return claim.word(next(iter(counts)))
    *parts, last = (f"{claim.word(x)} in {counts[x]}" for x in claims.VERDICTS if counts[x])
    return f"mixed: {', '.join(parts)} and {last} of {len(tests)} tests"


def _bases(tests: Mapping[str, Finding]) -> str:
    return " and ".join(dict.fromkeys(finding.basis.name for finding in tests.values()))


def rows(findings: Findings) -> list[dict[str, Any]]:
    return [
        {"number": claim.number, "claim": claim.text, "source": claim.source}
        | {"verdict": overall(claim, tests), "basis": _bases(tests), "figure": claim.figure}
        for claim, tests in sorted(findings.items())
    ]


def markdown(findings: Findings) -> str:
    lines = ["## Main claims\n", _CONTENTS]
    for claim, tests in sorted(findings.items()):
        lines += [
            f"**{claim.number}. {markdown_cell(claim.text)}** ({claim.source})\n",
            f"Verdict: **{overall(claim, tests)}**. See [`{claim.figure}`]({claim.figure}.png). "
            f"{claim.comment}".strip()
            + "\n",
            f"| Test | {markdown_cell(claim.measure)} | Accepted | Basis | Verdict |",
            "| --- " * 5 + "|",
        ]
        for label, x in tests.items():
            cells = label, str(x.measured), claims.describe(x.accepted), x.basis.name
            lines.append(f"| {' | '.join(map(markdown_cell, cells))} | {claim.word(x.verdict)} |")
        lines += ["", *_notes(tests)]
    return "\n".join(lines)


def _notes(tests: Mapping[str, Finding]) -> list[str]:
    """A note that several tests share is given once."""
    labels = defaultdict(list)
    for label, finding in tests.items():
        labels[finding.note].append(label)
    labels.pop("", None)
    lines = [f"- *{'; '.join(own)}.* {markdown_cell(note)}" for note, own in labels.items()]
    return [*lines, ""] if lines else []
