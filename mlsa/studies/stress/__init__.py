"""Error bars on models that were made to mislead an estimator."""

TITLE = "Stress: models made to mislead an estimator"
FIGURES = ("wrong", "beside-tail")
TABLES = ("honesty", "errors", "targets", "reports", "sobol", "rules")
