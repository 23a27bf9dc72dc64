"""Multilevel stochastic approximation of VaR and ES."""

TITLE = "Crépey, Frikha and Louzi (2023): multilevel stochastic approximation"
TERMS = (
    "The paper's cases are `option` and `swap`, and we add `bachelier-swap`, whose loss is normal.",
    "SA is stochastic approximation, and by itself means the scheme that sees the exact loss. "
    "Nested SA sees a mean of 1/h inner samples. Multilevel SA starts with 1/h, and adds L "
    "levels, each with twice the inner samples of the one before.",
    "A *plan* gives these numbers, and the iterations on each level, for an accuracy ε. Its "
    "*focus* is the measure that it is made for.",
    "The VaR's level is α, and f is the loss's density at the VaR. Iteration n has the step size "
    "γ₁/(offset + n) for the VaR, and 1/n for the ES. The *published*, *revised* and *large "
    "steps* are three choices of the offset and of γ₁, which the settings call `gain`. They "
    "*forget the start* if the result no longer depends on the first guess of the VaR.",
    "A *pilot* is a short run that chooses that guess and the step sizes. In the claims, the "
    "*gain* is the samples of nested SA over those of multilevel SA, at equal RMSE.",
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
