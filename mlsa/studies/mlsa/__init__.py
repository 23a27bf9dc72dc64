"""Multilevel stochastic approximation of VaR and ES."""

TITLE = "Crépey, Frikha and Louzi (2023): multilevel stochastic approximation"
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
