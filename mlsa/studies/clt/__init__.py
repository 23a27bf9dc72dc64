"""Central limit theorems for the stochastic approximation schemes."""

TITLE = "Crépey, Frikha, Louzi and Pagès (2023): central limit theorems"
FIGURES = {
    "figure-1": ("exact-*", "published"),
    "figure-1-converged": ("exact-*", "converged"),
    "allocations": ("exact-*", "allocations"),
}
TABLES = ("main-claims", "covariance", "coverage")
PAPER_SETTINGS = ("parameters", "accuracy", "first_k", "power", "start", "steps.published")
