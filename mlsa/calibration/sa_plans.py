"""Step counts for multilevel stochastic approximation."""

import math

from mlsa import checks
from mlsa.schemes.sa import LevelPlan

FOCUSES = ("var", "es", "averaged")
ASSUMPTIONS = ("moments", "gaussian", "lipschitz")


def sa_plan(
    accuracy: float,
    k: int,
    focus: str = "var",
    *,
    assumption: str = "lipschitz",
    moments: float | None = None,
    constant: float = 1.0,
    power: float = 1.0,
    ratio: int = 2,
    allocation: int = 3,
) -> LevelPlan:
    """Levels from `k` inner samples up to 1 / accuracy, by (4.47), and the steps of each.

    Parameters
    ----------
    focus
        `"var"` and `"es"` are §4.2 of Crépey, Frikha and Louzi (2023). `"averaged"` is (5.2) of
        Crépey, Frikha, Louzi and Pagès (2023), whose (4.11) is `"var"` under `"lipschitz"`.
    assumption
        For `"var"`: `"moments"` is (4.6), with the order `moments`; `"gaussian"` is (4.7);
        `"lipschitz"` is (4.8).
    constant, power
        The factor in front of every count, and the power of the step size.
    allocation
        For `"averaged"`: one of the three in Appendix B.2 of the second paper, in its order. The
        first needs 1/2 < power <= 2/3, and the second 2/3 <= power < 1. The third is (5.2).
    """
    checks.one_of("focus", focus, FOCUSES)
    checks.one_of("assumption", assumption, ASSUMPTIONS)
    eps, c = checks.positive("accuracy", accuracy), checks.positive("constant", constant)
    k, ratio = checks.integer("k", k), checks.integer("ratio", ratio, 2)
    if checks.positive("power", power) > 1:
        raise ValueError(f"power must be at most 1, not {power}")
    if checks.integer("allocation", allocation) != 3 and focus != "averaged":
        raise ValueError(f"allocation={allocation} needs the focus 'averaged', not {focus!r}")
    top = max(math.ceil(math.log(1 / (k * eps), ratio) - 1e-9), 0)
    hs = [1 / (k * ratio**level) for level in range(top + 1)]
    if focus == "es":
        counts = [c * eps**-2 * max(top, 1) * h for h in hs]
    elif focus == "var":
        counts = _cheapest(
            hs, [_strong_error(h, assumption, moments) for h in hs], power, eps**2, c
        )
    elif allocation == 3:
        counts = _cheapest(hs, [h**0.5 for h in hs], 1.0, eps**2, c)
    elif allocation == 2 and 0.666 <= power < 1:  # 2/3 may be written with three digits
        counts = _cheapest(hs, [1.0] * len(hs), 1 - power / 2, eps, c)
    elif allocation == 1 and 0.5 < power <= 0.667:  # with δ₀ ≥ 3/4, as the paper then needs
        counts = _cheapest(hs, hs, power / 2, eps, c)
    else:
        raise ValueError(
            "allocation must be 1 with 1/2 < power <= 2/3, 2 with 2/3 <= power < 1, or 3; "
            f"not {allocation} with power={power:g}"
        )
    return LevelPlan(k, tuple(math.ceil(n * (1 - 1e-12)) for n in counts), ratio)


def _cheapest(
    hs: list[float], weights: list[float], p: float, target: float, constant: float
) -> list[float]:
    """The counts N of least cost sum(N / h) with sum(weight / N**p) = target, times `constant`."""
    pairs = list(zip(hs, weights, strict=True))
    total = sum((weight / h**p) ** (1 / (1 + p)) for h, weight in pairs)
    return [constant * (total / target) ** (1 / p) * (h * w) ** (1 / (1 + p)) for h, w in pairs]


def _strong_error(h: float, assumption: str, moments: float | None) -> float:
    """The rate at which fine and coarse indicators differ, epsilon(h) in (4.11)."""
    if assumption == "moments":
        if moments is None or checks.real("moments", moments) <= 1:
            raise ValueError(f"the assumption 'moments' needs moments= above 1, not {moments}")
        return h ** (moments / (2 * (1 + moments)))
    if assumption == "gaussian":
        if h == 1:
            raise ValueError("the assumption 'gaussian' needs k of at least 2")
        return math.sqrt(h * abs(math.log(h)))
    return math.sqrt(h)
