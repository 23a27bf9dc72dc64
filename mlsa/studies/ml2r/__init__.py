"""Optimised multilevel Monte Carlo for life-insurance capital."""

TITLE = "Boumezoued et al. (2025): optimised ML2R"
TERMS = (
    "The case is `life-insurance`. Its loss is L, and the target is the c.d.f. of L at the VaR, "
    "or the VaR itself.",
    "MLMC is multilevel Monte Carlo, and ML2R is MLMC with Richardson-Romberg weights, which "
    "cancel the first terms of the bias.",
    "A *plan* for an RMSE of ε has J scenarios in all, and R levels. The first level has K inner "
    "samples, and each further one has twice as many as the one before. A plan is either the "
    "earlier *closed form* or the paper's *optimised* one. An outer scenario costs τ inner "
    "samples.",
    "The coarse term of a *standard* level uses half of its samples, and that of an *antithetic* "
    "level is the mean over both halves. In the statistics of the levels, K is each level's own "
    "number of samples.",
    "The c.d.f. of a mean of K samples has the bias c₁/K^α + c₂/K^(2α) + …, and the paper assumes "
    "that these coefficients grow by a factor a. It also assumes a variance of at most σ₁² on the "
    "first level, and V₁/K^β on the others. In Table 3, `alpha` is the VaR's level instead.",
    "A *gain* or an *efficiency* is a ratio of costs at equal RMSE, except for Figure 4 and its "
    "claims, where it is a ratio of RMSEs at equal cost.",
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
