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
    "rates": (*_OPTION, *_SWAP, "*-revised", "*-large"),
    "starts": ("exact-*", "*starts"),
}
TABLES = ("table-1", "table-2", "slopes")
