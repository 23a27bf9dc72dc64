"""The claims with which the paper's page opens."""

from mlsa.studies.reporting.main_claims import OURS, MainClaim

_GAIN = "Samples of nested SA over those of multilevel SA"

BIAS = MainClaim(
    1,
    "Proposition 3.1, §5.3",
    "With 1/h inner samples, the VaR and the ES have a bias that is linear in h.",
    "The power of h in the exact bias",
    "figure-1",
    "We test the proposition on `bachelier-swap`, whose normal loss meets its hypothesis. The "
    "paper illustrates it by runs on `option`. With the published step sizes, those for the VaR "
    "stay near their start and miss much of the bias.",
)
RATES = MainClaim(
    2,
    "Theorems 3.1 and 4.1, §3.2, §4.2",
    "For an RMSE of order ε, nested SA costs ε^-3. Multilevel SA costs about ε^-2.5 for the VaR, "
    "and ε^-2 ln²ε for the ES.",
    "The power of ε",
    "rates",
    "Runs test whether the RMSE falls as ε, on `swap` and at step sizes of our own that the "
    "theorems cover. The swap's loss is bounded below, far from the VaR, so Assumption 2(i) holds "
    "only locally, and we count that as covered. The lower costs of multilevel SA follow by "
    "calculation only: the table `slopes` shows that its plans are far from those rates at any "
    "accuracy that we ran.",
)
OPTION_GAIN = MainClaim(
    3,
    "§5.3",
    "On the option, multilevel SA is orders of magnitude cheaper than nested SA at any RMSE.",
    _GAIN,
    "samples",
    "The paper compares seconds. We compare inner samples, which do not depend on the code. "
    "As the claim is made for any RMSE, one test that fails refutes it in samples.",
)
SWAP_GAIN = MainClaim(
    4,
    "§6.3",
    "On the swap, at an RMSE of 10, multilevel SA is some 1,000 times cheaper for the VaR, and "
    "some 10 times for the ES.",
    _GAIN,
    "samples",
    "Two choices of the authors add to these gains. They tune multilevel SA by a grid search at "
    "each accuracy, and not nested SA. For the ES, a large constant in their code multiplies the "
    "iterations of both schemes. Nested SA needs far fewer, as its error is mostly bias.",
)
VAR_GAIN = MainClaim(
    5,
    OURS,
    "Multilevel SA still beats nested SA for the VaR when the step sizes forget the start.",
    _GAIN,
    "large",
    "The paper shows no such runs. Our large step sizes have γ₁ f/(1 − α) above 8/3, as its "
    "theorems need, though `option` breaks other conditions of theirs. Both schemes keep the "
    "authors' numbers of iterations. The theorems speak of the limit, so a loss at these "
    "accuracies does not refute them.",
)
ES_GAIN = MainClaim(
    6,
    OURS,
    "Multilevel SA still beats nested SA for the ES at the same large step sizes.",
    _GAIN,
    "large",
    "Here nested SA takes only as many iterations as it does for the VaR. Multilevel SA's plan "
    "for the ES keeps the authors' large constant, which may waste iterations too. So we also "
    "test it on its plan for the VaR, which the figure does not show.",
)
