"""Laws of cost against accuracy, and the rule that tells one from its rivals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsa.studies.reporting import claims

FINE_ACCURACIES = 2.0 ** -np.arange(30, 41)  # at which an SA plan's cost has reached its rate


def log_slope(x: Any, y: Any) -> float:
    """Of the least-squares line through log y against log x. NaN if a point is missing."""
    x, y = (np.log(np.asarray(column, dtype=float)) for column in (x, y))
    spread = x - x.mean()
    return float(spread @ y / (spread @ spread)) if spread.any() else np.nan


@dataclass(frozen=True)
class CostLaw:
    """eps**power * ln(1/eps)**logs."""

    power: float
    logs: int = 0

    def __call__(self, eps: Any) -> np.ndarray:
        eps = np.asarray(eps, dtype=float)
        return eps**self.power * np.log(1 / eps) ** self.logs

    def __str__(self) -> str:
        return f"ε^{self.power:.3g}" + " ln²ε" * bool(self.logs)

    @property
    def label(self) -> str:
        return rf"$\varepsilon^{{{self.power:g}}}$" + r"$\,|\log\varepsilon|^2$" * bool(self.logs)

    def accepted(self, eps: Any, *rivals: "CostLaw") -> claims.Range:
        """For a slope fitted on these accuracies, over which a logarithm acts as a power."""
        return claims.rate_of(*(log_slope(eps, law(eps)) for law in (self, *rivals)))

    def error_rate(self) -> tuple[claims.Range, str]:
        """What a scheme of this cost must show as the power of ε in its RMSE, and why."""
        worse = -4 if round(self.power, 1) <= NESTED.power else NESTED.power
        rival = self.power / worse
        why = (
            f"If the RMSE fell only as ε^{rival:.2f}, the cost would grow as RMSE^{worse:g}, "
            f"{'as that of' if worse == NESTED.power else 'a whole power faster than that of'} "
            "nested SA. So we accept only a power that is nearer to 1 than to "
            f"{rival:.2f}."
        )
        return claims.rate_at_least(1, rival), why


OPTIMAL, NEAR_OPTIMAL, FIXED_LEVELS, NESTED = (
    CostLaw(-2),
    CostLaw(-2, 2),
    CostLaw(-2.5),
    CostLaw(-3),
)
LAWS = (OPTIMAL, NEAR_OPTIMAL, FIXED_LEVELS, NESTED)
