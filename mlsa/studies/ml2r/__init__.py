"""Optimised multilevel Monte Carlo for life-insurance capital."""

TITLE = "Boumezoued et al. (2025): optimised ML2R"
TERMS = (
    "The case is `life-insurance`, and the target is the c.d.f. of its loss at the VaR, or the "
    "VaR itself. MLMC is multilevel Monte Carlo, and ML2R is MLMC with Richardson-Romberg "
    "weights, which cancel the first terms of the bias. A *plan* for an RMSE of ε has J "
    "scenarios, R levels, and K inner samples on the first level. It is either the earlier "
    "*closed form* or the paper's *optimised* one. An outer scenario costs τ inner samples. A "
    "mean of K inner samples gives the bias c₁/K^α + c₂/K^2α + …, whose coefficients grow by the "
    "factor a. A level's correction has the variance V₁/K^β, and the first level has σ₁²."
)
FIGURES = {
    "figure-1": ("exact-*", "profile"),
    "figure-2": ("exact-*", "levels"),
    "figure-3": ("published",),
    "figure-4": ("tau",),
    "gains": ("published",),
}
PAPER_SETTINGS = ("parameters", "constants")
TABLES = ("main-claims", "table-3", "table-4", "table-5", "table-6", "estimators", "levels")
