"""Every method at equal targets, through `estimate`."""

TITLE = "The league: every method at equal targets"
FIGURES = ("var-samples", "var-seconds", "es-samples", "es-seconds", "ingredients")
TABLES = ("references", "cost", "honesty", "auto", "final", "candidates")
