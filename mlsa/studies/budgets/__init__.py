"""Every method at equal budgets, on the realistic cases and the published ones."""

TITLE = "Equal budgets: real errors beside the rivals' best"
FIGURES = (
    "var-errors",
    "es-errors",
    "published",
    "controls",
    "cold-starts",
    "coverage",
    "seconds",
)
TABLES = ("auto", "published-errors", "references", "plans", "errors")
