"""Central limit theorems for the stochastic approximation schemes."""

TITLE = "Crépey, Frikha, Louzi and Pagès (2023): central limit theorems"
TERMS = (
    "The case is `bachelier-swap`, and SA is stochastic approximation. Unbiased SA, which the "
    "settings call `exact`, sees the exact loss, and nested SA a mean of 1/h inner samples.",
    "Multilevel SA starts with 1/h0 inner samples, and multiplies them by M = 2 on each level up "
    "to 1/h. An *averaged* scheme returns the mean of its VaR iterates.",
    "A *plan* takes its levels and iterations from a prescribed accuracy ε, and the RMSE is the "
    "error that its runs then have. An *allocation* shares the iterations among the levels.",
    "The VaR is ξ, the ES is χ, their level is α, and f is the loss's density at the VaR. "
    "Iteration n has the step size gain/(offset + n)^β for the VaR, and 1/n for the ES. The "
    "settings call β `power`, and s is (2β − 1)/(2 + 2β).",
    "The *published steps* are the paper's step sizes, and the *converged steps* are larger ones "
    "of our own. They *forget the start* if the result no longer depends on the first guess of "
    "the VaR.",
    "The *biased* VaR and ES are the exact ones of a mean of 1/h inner samples.",
    "The *linearised recursion* is the update of SA, made linear about its mean path, so that its "
    "mean and covariance can be computed without simulation.",
    "A *printed* limit is the paper's, and a *corrected* one has the constants of main claim 3 "
    "put right, as derived in docs/papers.md.",
)
FIGURES = {
    "figure-1": ("exact-*", "published"),
    "figure-1-converged": ("exact-*", "converged"),
    "allocations": ("exact-*", "allocations"),
}
TABLES = ("main-claims", "covariance", "coverage")
PAPER_SETTINGS = ("parameters", "accuracy", "first_k", "power", "start", "steps.published")
