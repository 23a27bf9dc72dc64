"""The study's figures, tables and claims: the paper's first, and then our own."""

from mlsa.studies.adaptive_mlmc import level_claims, level_report, model_report, work_report
from mlsa.studies.adaptive_mlmc.expected import Expected, bounded
from mlsa.studies.adaptive_mlmc.looks import name, rule_legend
from mlsa.studies.adaptive_mlmc.runs import main_rule, rules
from mlsa.studies.reporting import style
from mlsa.studies.reporting.report import Report

_DRAWN = "The points are simulated, with 95% intervals, and the lines are computed by quadrature."
_OVERLAP = "In (b) and (c), the adaptive rules can hide the fixed N₀4^ℓ."
_DRIVER = (
    "Runs include the driver's pilots, which are most of their work at a loose tolerance; the "
    "computed work leaves them out. Times are only simulated."
)


def draw(report: Report) -> None:
    expected = bounded(report.settings)
    model_report.draw_rule(report)
    model_report.draw_model(report)
    for figure, draw_one in (
        ("figure-3", _probability_levels),
        ("figure-4", _probability_work),
        ("figure-5", _var_work),
        ("figure-6", _cvar_payoff),
        ("complexity", work_report.draw_complexity),
    ):
        if report.wants(figure):
            draw_one(report, expected.fine)
    if not report.only:
        level_report.tabulate(report, expected.fine)
        level_claims.judge(report, expected)
        work_report.judge(report, expected)


def _used(report: Report) -> str:
    return f"{level_report.scenarios_used(report)} Means within noise of zero have no point."


def _probability_levels(report: Report, expected: Expected) -> None:
    figure, axes = style.panels(2, 2, height=3.3, width=4.1)
    level_report.draw_levels(report, expected, "exceedance", axes[:3])
    level_report.draw_ratios(report, expected, axes[3])
    rule_legend(figure, rules(report.settings), report.settings)
    caption = f"The levels of the probability. {_DRAWN} {_OVERLAP} {_used(report)}"
    report.figure("figure-3", figure, caption)


def _probability_work(report: Report, expected: Expected) -> None:
    figure, axes = style.panels(1, 2, height=3.8, width=4.1)
    runs = work_report.draw_work(report, expected, "exceedance", axes)
    rule_legend(figure, rules(report.settings), report.settings)
    caption = f"The mean work and time for the probability. {_DRAWN} {_DRIVER}"
    report.figure("figure-4", figure, caption, runs)


def _var_work(report: Report, expected: Expected) -> None:
    figure, axes = style.panels(1, 2, height=3.3)
    runs = work_report.draw_work(report, expected, "var", axes)
    figure.legend(handles=axes[0].containers, loc="outside lower center")
    caption = (
        f"The mean work and time of Algorithm 2 ({name(main_rule(report.settings))}), with 95% "
        "intervals, from a random start within ES − VaR of the root."
    )
    report.figure("figure-5", figure, caption, runs)


def _cvar_payoff(report: Report, expected: Expected) -> None:
    figure, axes = style.panels(2, 2, height=3.3, width=4.1)
    level_report.draw_levels(report, expected, "excess", axes[:3])
    runs = work_report.draw_work(report, expected, "excess", axes[3:])
    axes[3].set_title("(d) Total work")
    rule_legend(figure, rules(report.settings), report.settings)
    caption = (
        f"As Figure 3, for the CVaR payoff (L − VaR)⁺. {_used(report)} The runs are those of (d)."
    )
    report.figure("figure-6", figure, caption, runs)
