"""Published errors at fixed budgets. They are their authors' figures, and no run of ours."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Published:
    """`errors` are RMSEs in the measure's units, by method and budget, from so many `runs` each.

    `counterparts` names our method for each of the source's that we also run. Without any, `runs`
    is not needed, and may be 0. An inner sample takes
    `relative_cost` times as long as with the case's own parameters.
    """

    case: str
    parameters: Mapping[str, float]
    measure: str
    source: str
    runs: int
    errors: Mapping[str, Mapping[float, float]]
    counterparts: Mapping[str, str]
    caveat: str = ""
    relative_cost: float = 1.0

    @property
    def budgets(self) -> list[float]:
        return sorted({budget for errors in self.errors.values() for budget in errors})

    @property
    def authors(self) -> str:
        return self.source.partition("),")[0] + ")"

    def best(self, budget: float) -> tuple[float, str]:
        return min((own[budget], name) for name, own in self.errors.items() if budget in own)


def _roots(mean_squares: Mapping[float, float]) -> dict[float, float]:
    return {budget: square**0.5 for budget, square in mean_squares.items()}


def _barrier_calls(assets: int, percentages: Mapping[str, tuple[float, ...]]) -> Published:
    """The percentages are of the probability, 0.1, at 1e4, 1e5 and 1e6."""
    errors = {
        name: {10.0 ** (4 + power): share / 1000 for power, share in enumerate(own)}
        for name, own in percentages.items()
    }
    return Published(
        "barrier-calls",
        {"assets": assets},
        "exceedance",
        "Liang, Luo and Zhang (2024), Tables 1 and 2",
        1000,
        errors,
        {
            "standard nested": "nested, bootstrap split",
            "sequential": "sequential",
            "jackknife (FAST)": "jackknife",
        },
        "Liang et al. read their regression on only 10,000 scenarios, which probably causes its "
        "floor near 2% of the probability.",
        assets / 10,
    )


def _feng_song(
    case: str,
    parameters: Mapping[str, float],
    measure: str,
    rows: Mapping[float, tuple[float, float]],
) -> Published:
    """For each budget, the errors of their likelihood ratio and of their regression."""
    names = ("likelihood ratio", "regression")
    return Published(
        case,
        parameters,
        measure,
        "Feng and Song (2025), repository INFORMSJoC/2022.0392",
        0,
        {name: {budget: row[i] for budget, row in rows.items()} for i, name in enumerate(names)},
        {},
        "Feng and Song's likelihood ratio needs the density of the first inner step, and their "
        "errors include that of their own 128 to 4,096 scenarios.",
    )


PUBLISHED = {
    "maturity-guarantee": Published(
        "maturity-guarantee",
        {},
        "var",
        "Feng, Cui and Li (2016), Tables 2 to 5",
        20,
        {
            "crude nested": _roots({1e4: 3.85057, 1e6: 0.38696}),
            "Gordy–Juneja allocation": _roots({1e4: 1.49494, 1e6: 0.09828}),
            "sequential": _roots({1e6: 0.33254}),
            "LSMC, random sites": _roots({1e4: 0.46592, 1e6: 0.02439}),
            "LSMC, basis selection": _roots({1e4: 0.25677, 1e6: 0.02567}),
        },
        {"crude nested": "nested, even split", "Gordy–Juneja allocation": "nested-mc tuned"},
    ),
    "barrier-calls": _barrier_calls(
        10,
        {
            "standard nested": (33.06, 16.77, 8.92),
            "sequential": (30.27, 14.20, 7.85),
            "jackknife (FAST)": (19.42, 8.47, 3.65),
            "regression": (6.58, 2.84, 2.28),
        },
    ),
    "barrier-calls, one asset": _barrier_calls(
        1,
        {
            "standard nested": (33.52, 16.98, 8.94),
            "sequential": (32.53, 14.36, 8.45),
            "jackknife (FAST)": (19.15, 8.32, 3.27),
            "regression": (7.68, 3.09, 2.04),
        },
    ),
    "straddle": _feng_song(
        "straddle",
        {},
        "var",
        {
            248: (4.80, 10.1),
            1060: (2.33, 6.13),
            2202: (1.59, 4.47),
            4578: (1.08, 3.19),
            9534: (0.72, 2.22),
        },
    ),
    "book300": _feng_song("book300", {}, "var", {8201: (27.6, 106)}),
    "book300, by stock": _feng_song("book300", {"parts": True}, "var", {8201: (27.6, 106)}),
    # A study's exceedance is that of the VaR, and the VaR at this level is their threshold.
    "book300, beyond 2,800": _feng_song(
        "book300", {"alpha": 0.994274}, "exceedance", {8201: (0.0029, 0.012)}
    ),
}
