"""What every case study has: a model, checked parameters and exact answers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from mlsa import checks
from mlsa.sampling.model import Model
from mlsa.sampling.tiles import TileKernel

normal_pdf = NormalDist().pdf
normal_quantile = NormalDist().inv_cdf


def normal_cdf(x: float) -> float:
    return math.erfc(-x / math.sqrt(2)) / 2


@dataclass(frozen=True)
class Law:
    """A loss distribution. Studies and tests read it; estimators never do."""

    var: Callable[[float], float]
    es: Callable[[float], float]
    cdf: Callable[[float], float]
    error: Callable[[str, float], float] | None = None  # if the values are not closed forms

    def density(self, x: float) -> float:
        step = (0.02 if self.error else 1e-4) * (self.var(0.9) - self.var(0.5))
        return (self.cdf(x + step) - self.cdf(x - step)) / (2 * step)


def normal_law(deviation: float) -> Law:
    return Law(
        var=lambda alpha: deviation * normal_quantile(alpha),
        es=lambda alpha: deviation * normal_pdf(normal_quantile(alpha)) / (1 - alpha),
        cdf=lambda x: normal_cdf(x / deviation),
    )


class Case(Model):
    """A built-in model, with its confidence level `alpha` and its exact answers.

    A copy is built again from the name and the parameters. It keeps any attribute that was set,
    and gives the same bits. A deep or pickled copy computes its reference values again.
    """

    def __init__(
        self,
        model: Model,
        alpha: float,
        law: Law,
        *,
        kernel: tuple[Any, Sequence[float]] | None = None,
        nested_law: Callable[[int], Law] | None = None,
    ) -> None:
        vars(self).update(vars(model))
        if kernel:
            self._kernel = TileKernel(kernel[0], np.array(kernel[1], dtype=np.float32))
        self.alpha = checks.probability("alpha", alpha)
        self.name = ""
        self.parameters: dict[str, Any] = {}
        self._law = law
        self._nested_law = nested_law

    def _remember(self, rebuild: Callable[[], "Case"]) -> None:
        """Record how to build this case again. Whatever is set from now on counts as a change."""
        self._origin = rebuild, dict(vars(self))

    def __reduce__(self) -> tuple[Any, ...]:
        """Closures and machine code cannot travel, so send the recipe and the changes since."""
        rebuild, built = self._origin
        changes = {
            name: value
            for name, value in vars(self).items()
            if name != "_origin" and (name not in built or value is not built[name])
        }
        return rebuild, (), changes

    def __copy__(self) -> "Case":
        """Without a rebuild, so that a copy shares a reference that took long to compute."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __repr__(self) -> str:
        changes = "".join(f", {key}={value!r}" for key, value in self.parameters.items())
        return f"mlsa.case({self.name!r}{changes})"

    def exact_var(self, alpha: float | None = None, k: int | None = None) -> float:
        """The VaR of the loss or, given `k`, of its mean over k inner samples."""
        return self._law_with(k).var(self._level(alpha))

    def exact_es(self, alpha: float | None = None, k: int | None = None) -> float:
        """The ES of the loss or, given `k`, of its mean over k inner samples."""
        return self._law_with(k).es(self._level(alpha))

    def exact_cdf(self, x: float, k: int | None = None) -> float:
        return self._law_with(k).cdf(checks.real("x", x))

    def exact_density(self, x: float, k: int | None = None) -> float:
        return self._law_with(k).density(checks.real("x", x))

    def exact_error(self, measure: str, at: float | None = None) -> float:
        """The standard error of `exact_var`, `exact_es` or `exact_cdf`: 0 for a closed form."""
        is_cdf = checks.one_of("measure", measure, ("var", "es", "cdf")) == "cdf"
        point = checks.real("at", at) if is_cdf else self._level(at)
        return self._law.error(measure, point) if self._law.error else 0.0

    def _level(self, alpha: float | None) -> float:
        return self.alpha if alpha is None else checks.probability("alpha", alpha)

    def _law_with(self, k: int | None) -> Law:
        if k is None:
            return self._law
        if self._nested_law is None:
            raise ValueError(f"{self.name} has no exact law for a finite number of inner samples")
        return self._nested_law(checks.integer("k", k))
