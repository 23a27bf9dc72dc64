"""The claims with which the paper's page opens."""

from mlsa.studies.reporting.main_claims import MainClaim

_GAIN = "Samples of nested SA over those of multilevel SA"

BIAS = MainClaim(
    1,
    "Proposition 3.1",
    "With 1/h inner samples, the VaR and the ES have a bias that is linear in h.",
    "The power of h in the exact bias",
    "figure-1",
)
RATES = MainClaim(
    2,
    "Theorems 3.1 and 4.1",
    "For an RMSE of order ε, nested SA costs ε^-3. Multilevel SA costs about ε^-2.5 for the VaR, "
    "and ε^-2 ln²ε for the ES.",
    "The power of ε in the RMSE",
    "rates",
    "A plan fixes its own cost, so what runs can test is that the error falls as ε. The tests are "
    "on `swap`, at steps of our own that the theorems cover.",
)
OPTION_GAIN = MainClaim(
    3,
    "§5.3",
    "On the option, multilevel SA is orders of magnitude cheaper than nested SA at any RMSE.",
    _GAIN,
    "samples",
    "The paper compares seconds. We compare inner samples, which do not depend on the code.",
)
SWAP_GAIN = MainClaim(
    4,
    "§6.3",
    "On the swap, at an RMSE of 10, multilevel SA is some 1,000 times cheaper for the VaR, and "
    "some 10 times for the ES.",
    _GAIN,
    "samples",
)
VAR_GAIN = MainClaim(
    5,
    "§7",
    "Multilevel SA outperforms nested SA for the VaR. We test this at steps that forget the start.",
    _GAIN,
    "large",
    "The large steps are as large as the theorems need. They and the pilot are ours, and the paper "
    "shows no such runs. Both schemes keep the authors' numbers of steps. The theorems speak of "
    "the limit, so a loss at these accuracies does not refute them.",
)
ES_GAIN = MainClaim(
    6,
    "§7",
    "It does so for the ES too. We test this at the same large steps.",
    _GAIN,
    "large",
    "Here nested SA takes the steps of its VaR runs. The authors give it many times as many for "
    "the ES, which costs more than it gains, as its error is mostly bias.",
)
