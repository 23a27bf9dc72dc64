"""The study's figures, tables and claims: the paper's first, and then our own."""

from mlsa.studies.ml2r import (
    accuracy_report,
    constants_report,
    gain_claims,
    model_report,
    plan_claims,
    tau_report,
)
from mlsa.studies.ml2r.expected import bounded
from mlsa.studies.reporting.report import Report


def draw(report: Report) -> None:
    expected = bounded(report.settings)
    if report.wants("figure-1"):
        model_report.draw_model(report)
    if report.wants("figure-2"):
        constants_report.draw_constants(report, expected)
    if report.wants("figure-3"):
        accuracy_report.draw_accuracy(report, expected)
    if report.wants("figure-4"):
        tau_report.draw_tau(report, expected)
    if not report.only:
        gain_claims.judge(report, expected)
        plan_claims.judge(report, expected)
    if report.wants("gains"):
        accuracy_report.draw_gains(report, expected.fine)
