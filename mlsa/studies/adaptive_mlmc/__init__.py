"""Multilevel nested simulation with adaptive inner sampling."""

TITLE = "Giles and Haji-Ali (2019): adaptive nested MLMC"
FIGURES = {
    "figure-1": ("exact-*",),
    "figure-2": ("exact-*",),
    "figure-3": ("exact-*", "levels"),
    "figure-4": ("exceedance",),
    "figure-5": ("var",),
    "figure-6": ("levels", "excess"),
    "complexity": ("exceedance", "excess"),
}
PAPER_SETTINGS = ("parameters", "n0", "confidence", "powers")
TABLES = ("main-claims", "levels", "authors-levels", "accuracy")
