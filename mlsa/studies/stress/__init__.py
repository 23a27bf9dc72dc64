"""Error bars on models that were made to mislead an estimator."""

TITLE = "Stress: models made to mislead an estimator"
FIGURES = dict.fromkeys(("wrong", "beside-tail"), ("runs", "proxy-runs"))
TABLES = ("honesty", "errors", "targets", "reports", "sobol", "rules")
