"""Multilevel stochastic approximation of VaR and ES."""

TITLE = "Crépey, Frikha and Louzi (2023): multilevel stochastic approximation"
TERMS = (
    "The paper's two cases are `option` and `swap`. SA is stochastic approximation. Plain SA sees "
    "the exact loss, and nested SA a mean of 1/h inner samples. Multilevel SA adds L corrections "
    "to nested SA, each with twice the inner samples of the one before. A *plan* gives these "
    "numbers, and the steps on each level, for an accuracy ε. The VaR's level is α, and f is the "
    "loss's density at the VaR. The size of step n is γₙ = γ₁/(offset + n), and the settings call "
    "γ₁ the `gain`. Step sizes *forget the start* if the result no longer depends on the first "
    "guess of the VaR. A *pilot* is a short run that chooses that guess and the step sizes."
)
_OPTION, _SWAP = (
    ("exact-option", "option-var", "option-es"),
    ("exact-swap", "swap-var", "swap-es"),
)
FIGURES = {
    "figure-1": ("exact-option", "bias"),
    "figure-2": _OPTION,
    "figure-3": _SWAP,
    "samples": (*_OPTION, *_SWAP),
    "revised": (*_OPTION, *_SWAP, "*-revised"),
    "large": ("exact-*", "*-large"),
    "rates": (*_OPTION, *_SWAP, "*-revised", "*-large"),
    "starts": ("exact-*", "*starts"),
}
TABLES = ("main-claims", "table-1", "table-2", "slopes")
_SET_UP = ("parameters", "start", "moments", "sa_step", "nested_step", "var", "es", "revised")
PAPER_SETTINGS = (
    "bias.step",
    "bias.steps",
    *(f"cases.{case}.{key}" for case in ("option", "swap") for key in _SET_UP),
)
