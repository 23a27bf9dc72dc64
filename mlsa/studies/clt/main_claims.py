"""The claims with which the paper's page opens."""

from mlsa.studies.reporting.main_claims import MainClaim

_OVER_PRINTED = "The computed value at h = 2^-40, over the printed limit"

NORMAL = MainClaim(
    1,
    "Theorems 2.1, 3.1, 4.1 and 5.1",
    "The errors of nested and multilevel SA, plain or averaged, are asymptotically normal.",
    "The largest of |skewness| and |excess kurtosis|/2, for the VaR and the ES",
    "figure-1-converged",
    "These runs have step sizes of our own. The paper's are too small to forget the start, so its "
    "VaR errors are normal but lie far from the centre that the theorems give. "
    "The table of claims records that.",
)
NESTED_LIMITS = MainClaim(
    2,
    "Theorems 2.1 and 3.1",
    "The errors of the nested schemes have the printed covariances.",
    _OVER_PRINTED,
    "figure-1-converged",
    "No run comes near the limit, so we follow the linearised recursion there. The table "
    "`covariance` sets that recursion beside the runs.",
)
MULTILEVEL_LIMITS = MainClaim(
    3,
    "Theorems 4.1 and 5.1",
    "The errors of the multilevel schemes have the printed variances.",
    _OVER_PRINTED,
    "figure-1-converged",
    "What fails is a constant, and not a rate. Our copy of the paper was machine-read, so a slip "
    "may come from that reading. Our checks test the corrected constants.",
)
UNCORRELATED = MainClaim(
    4,
    "Theorems 4.1 and 5.1, §7.2",
    "The multilevel VaR and ES errors are uncorrelated in the limit, and Figure 1 suggests that.",
    "The correlation",
    "figure-1",
    'The paper says that the axes of its averaged multilevel panel "suggest" an "asymptotic '
    'decorrelation", and that its multilevel panel "shows no asymptotic correlation". The tests '
    "in Figure 1 ask whether those panels are evidence for the limit. They cannot refute it.",
)
COSTS = MainClaim(
    5,
    "§6, Appendix B.2",
    "Averaged multilevel SA reaches an error of order ε with each of three allocations of its "
    "steps, and the one of Theorem 5.1 costs ε^-2.5.",
    "The power of ε",
    "allocations",
    "The costs follow by calculation only, near ε = 2^-35. Our runs are too coarse to show them: "
    "there a multilevel plan's cost still grows faster.",
)
