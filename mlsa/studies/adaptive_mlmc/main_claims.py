"""The claims with which the paper's page opens."""

from mlsa.studies.reporting.main_claims import OURS, MainClaim

LEVELS = MainClaim(
    1,
    "Theorem 2.7",
    "With adaptive sampling, a level's variance falls as 2^-ℓ while its inner samples grow only "
    "as 2^ℓ.",
    "The power of 2 for each level",
    "figure-3",
)
COMPLEXITY = MainClaim(
    2,
    "§2.2, §2.3, Figure 4",
    "A probability then costs ε^-2 ln²ε, against ε^-2.5 with fixed inner samples.",
    "The power of ε in the work",
    "complexity",
    "The computed tests follow each level's exact law to tolerances that no machine could run.",
)
ADVANTAGE = MainClaim(
    3,
    OURS,
    "Adaptive sampling is already cheaper at tolerances that can be run.",
    "The work with fixed samples over that with adaptive ones",
    "figure-4",
    "The paper's Figure 4 makes this comparison, but its text draws no such conclusion.",
)
VAR = MainClaim(
    4,
    "§4, Figure 5",
    "The root search finds a VaR at a cost close to ε^-2 ln²ε.",
    "The power of ε in the work",
    "figure-5",
    "The paper says that the cost “seems to be close to O(ε^-2 ln²ε)”. That is an upper bound, so "
    "a cost that grows more slowly passes too.",
)
CVAR = MainClaim(
    5,
    "Theorem 4.1, §4",
    "The CVaR, which is our ES, costs ε^-2.",
    "The power of ε in the work",
    "figure-6",
)
