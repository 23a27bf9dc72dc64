"""Multilevel nested simulation with adaptive inner sampling."""

TITLE = "Giles and Haji-Ali (2019): adaptive nested MLMC"
TERMS = (
    "The case is `hedged-option`, and its loss is L. *The probability* is the chance that L "
    "exceeds a *threshold*, which is the exact VaR. The *root search* is Algorithm 2, which finds "
    "the VaR by moving that threshold.",
    "MLMC is multilevel Monte Carlo. On level ℓ, the two *fixed* rules give every scenario N₀2^ℓ "
    "or N₀4^ℓ inner samples. The *adaptive* rule chooses a number N between those two. It gives "
    "more to a scenario with a small δ, which is the distance of its loss from the threshold, in "
    "standard deviations of one inner sample. The exponent r says how fast N falls as δ grows, "
    "and C is the rule's confidence constant.",
    "The *tolerance* ε is the error that a run aims at, as a share of the exact value. The "
    "*driver* chooses the levels, and the scenarios on each, from first samples that we call its "
    "*pilots*.",
    "The *work* counts all inner samples, also those that choose N, while a level's *mean sample "
    "count* is the mean of N alone.",
)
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
