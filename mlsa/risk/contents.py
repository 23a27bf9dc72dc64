"""What a report says, as its page, its figures and its checks read it."""

from dataclasses import dataclass, field

from mlsa.estimation.outcome import WorstRow
from mlsa.estimation.result import level_note
from mlsa.risk import cells
from mlsa.risk.distribution import Distribution
from mlsa.risk.records import Contribution, CriticalScenario, Driver, Finding, Heading, Line


@dataclass(frozen=True, repr=False)
class Contents:
    """The fields of a `RiskReport`, which describes them."""

    lines: tuple[Line, ...]
    parts: tuple[Contribution, ...]
    cost: float
    seed: int
    distribution: Distribution
    details: dict[str, float]
    checks: tuple[tuple[float, float, float], ...]
    worst_rows: tuple[WorstRow, ...]
    recipe: dict[str, str]
    seconds: float = field(compare=False)
    findings: tuple[Finding, ...] = ()
    drivers: tuple[Driver, ...] = ()
    critical: tuple[CriticalScenario, ...] = ()
    heading: Heading = field(default_factory=Heading)
    date: str = field(default="", compare=False)

    @property
    def _is_of_table(self) -> bool:
        return self.lines[0].table_error is not None

    def _notes(self) -> list[str]:
        flagged = dict[str, list[str]]()
        for line in self.lines:
            if line.warning:
                flagged.setdefault(line.warning, []).append(line.title)
        notes = [f"* {', '.join(all_)}, NOT CONVERGED: {why}" for why, all_ in flagged.items()]
        if failed := self.details.get("failed_calls"):
            notes.append(f"The results of {failed:,} failed call(s) are missing from this report.")
        if self._is_of_table:
            notes.append(
                "The intervals take the scenarios as given. The sampling error of the scenario "
                "set is the further standard error that comes from having only so many."
            )
        highest = level_note(self.lines[-1].alpha)
        return notes + ([f"Note: {highest}."] if highest else [])

    @property
    def _cost_line(self) -> str:
        details = self.details
        if "validation_points" in details:
            counts = details["fitting_points"], details["validation_points"]
            return "{:,} fitting points and {:,} validation points".format(*counts)
        calls = f", in {details['calls']:,} calls" if "calls" in details else ""
        seconds = f"; {cells.rough(self.seconds)} s" * ("failed_calls" not in details)
        return f"{self.cost:,.0f} inner samples{calls}{seconds}; seed {self.seed}"
