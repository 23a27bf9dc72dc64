"""Optimised multilevel Monte Carlo for life-insurance capital."""

TITLE = "Boumezoued et al. (2025): optimised ML2R"
FIGURES = {
    "figure-1": ("exact-*", "profile"),
    "figure-2": ("exact-*", "levels"),
    "figure-3": ("published",),
    "figure-4": ("tau",),
    "gains": ("published",),
}
PAPER_SETTINGS = ("parameters", "constants")
TABLES = ("main-claims", "table-3", "table-4", "table-5", "table-6", "estimators", "levels")
