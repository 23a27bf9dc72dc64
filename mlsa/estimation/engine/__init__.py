"""The estimator behind `auto`, `proxy` and `risk_report`. docs/estimator.md describes it."""
