"""Central limit theorems for the stochastic approximation schemes."""

TITLE = "Crépey, Frikha, Louzi and Pagès (2023): central limit theorems"
FIGURES = {"figure-1": ("exact-*", "published"), "figure-1-converged": ("exact-*", "converged")}
TABLES = ("covariance", "coverage")
