"""Every method on every case, through `estimate`."""

TITLE = "The league: every method on every case"
FIGURES = ("var-samples", "var-seconds", "es-samples", "es-seconds", "ingredients")
TABLES = ("references", "cost", "honesty", "auto", "final", "candidates")
