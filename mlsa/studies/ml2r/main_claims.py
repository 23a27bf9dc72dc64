"""The claims with which the paper's page opens."""

from mlsa.studies.reporting.main_claims import MainClaim

ANTITHETIC = MainClaim(
    1,
    "Theorem 1, §6.1",
    "Antithetic sampling lowers a level's variance, also for an indicator, where it halves it.",
    "A ratio of variances",
    "figure-2",
    "The theorem's condition for a strict gain is too weak, though this case is not affected. A "
    "payoff that has no inner noise meets it, and gains nothing.",
)
BEST = MainClaim(
    2,
    "§6.2",
    "At high precision, optimised ML2R is clearly cheaper than nested Monte Carlo and MLMC.",
    "The other's cost over that of ML2R, at equal RMSE",
    "figure-3",
)
GAIN = MainClaim(
    3,
    "§6.2",
    "At the highest precisions, it is about 3 to 4 times as efficient as nested Monte Carlo.",
    "Nested Monte Carlo's cost over that of ML2R, at equal RMSE",
    "gains",
    'The paper says "approximately 3 to 4". Our range for that is a little wider than the one '
    "that we allow a rough figure of 3.5.",
)
PARAMETERS = MainClaim(
    4,
    "§6.2, §6.3",
    "The new parameters beat the closed form on low budgets, keep its efficiency on high ones, "
    "and gain more where an outer scenario is costly.",
    "The gain over the closed form",
    "figure-4",
)
NESTED = MainClaim(
    5,
    "§6.2",
    "An optimised plan is never less efficient than nested Monte Carlo, and MLMC without weights "
    "is no more efficient in the experiment.",
    "Nested Monte Carlo's cost over the plan's, at equal RMSE",
    "gains",
)
