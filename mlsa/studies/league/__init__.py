"""Every method at equal targets, through `estimate`."""

TITLE = "The league: every method at equal targets"
FIGURES = {
    **dict.fromkeys(("var-samples", "var-seconds", "es-samples", "es-seconds"), ("runs-*",)),
    "ingredients": ("ingredients-*", "exact-*"),
}
TABLES = ("references", "cost", "honesty", "auto", "final", "candidates")
