"""Every method at equal budgets, on the realistic cases and the published ones."""

TITLE = "Equal budgets: real errors beside the rivals' best"
_RUNS = ("runs-*", "rivals-*", "lsmc-*", "proxy-*", "own-*", "noise-*")
FIGURES = {
    **dict.fromkeys(("var-errors", "es-errors", "seconds", "controls", "cold-starts"), _RUNS),
    "coverage": _RUNS,
    "published": ("published-*", "proxy-*"),
}
TABLES = ("ranking", "auto", "published-errors", "references", "plans", "errors")
PAGES = ("leaderboard.md", "leaderboard.tex")
