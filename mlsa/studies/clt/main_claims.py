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
    "VaR estimates are normal but lie far from the biased VaR, to which they should converge. The "
    "table `coverage` gives each scheme's offset from the biased VaR, at both sets of step sizes. "
    "In the panel of plain nested SA, the dashed ellipse is centred on the true VaR, so even "
    "converged runs lie to one side of it, by their bias.",
)
NESTED_LIMITS = MainClaim(
    2,
    "Theorems 2.1 and 3.1",
    "The errors of the nested schemes have the printed covariances.",
    _OVER_PRINTED,
    "figure-1-converged",
    "No run can reach a small enough h, so we compute the covariances of the linearised recursion "
    "at h = 2^-40. The table `covariance` sets that recursion beside the runs, at their own h.",
)
MULTILEVEL_LIMITS = MainClaim(
    3,
    "Theorems 4.1 and 5.1",
    "The errors of the multilevel schemes have the printed variances.",
    _OVER_PRINTED,
    "figure-1-converged",
    "What fails is a constant, and not a rate. Each of the three variances that fail has one slip "
    "that is in the theorem but not in its proof. That slip may come from our copy of the paper, "
    "whose text a machine extracted. Each also has at least one slip that is in the proof too, "
    "which we attribute to the authors. With the doubtful slip put right, the plain ES variance "
    "and the averaged VaR variance still fail, and the averaged ES variance passes. The figure "
    "shows the corrected limits, which our checks test.",
)
UNCORRELATED = MainClaim(
    4,
    "Theorems 4.1 and 5.1",
    "The multilevel VaR and ES errors are uncorrelated in the limit.",
    "The computed correlation at h = 2^-40",
    "figure-1-converged",
    "This is the correlation of the linearised recursion. The figure's h is too large to show it.",
)
SHOWN_UNCORRELATED = MainClaim(
    5,
    "§7.2",
    "Figure 1 is evidence for that lack of correlation.",
    "The correlation in the runs",
    "figure-1",
    'The paper says that the axes of its averaged multilevel panel "suggest" an "asymptotic '
    'decorrelation", and that its multilevel panel "shows no asymptotic correlation". These tests '
    "ask whether those panels are evidence for the limit. They cannot refute it. With "
    "both normalised errors on one scale, the clouds' principal axes hardly tilt, as the paper "
    "says. But the normalised ES error has several times the spread of the VaR's, so the tilt "
    "would be small even with a clear correlation.",
)
COSTS = MainClaim(
    6,
    "§6, Appendix B.2",
    "Averaged multilevel SA reaches an error of order ε with each of three allocations of its "
    "iterations. The third, which is that of Theorem 5.1, costs ε^-2.5.",
    "The power of ε",
    "allocations",
    "The RMSE is that of the VaR about the biased VaR, as in (B.2). The powers of the costs "
    "follow by calculation only, near ε = 2^-35. At the accuracies that we run, a plan's cost "
    "still grows faster than its power says.",
)
