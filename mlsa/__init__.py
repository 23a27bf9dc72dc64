"""Value-at-Risk, Expected Shortfall and large-loss probabilities by nested simulation."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

# The public surface. Each name loads on first use, so that a job imports only what it runs.
_PUBLIC = {
    "sampling.model": ("Model",),
    "sampling.streams": ("Stream",),
    "cases": ("case",),
    "estimation.estimate": ("estimate",),
    "estimation.result": ("Estimate",),
    "estimation.problem": ("Problem",),
    "risk.report": ("risk_report",),
    "risk.result": ("RiskReport",),
    "risk.change": ("what_if",),
    "outside.campaign": ("Campaign",),
    "outside.existing": ("from_results",),
    "scenario_files.read": ("read_scenarios",),
    "schemes.sa_chain": ("StepSize",),
    "schemes.sa": ("LevelPlan", "sa", "nested_sa", "multilevel_sa"),
    "schemes.multilevel": ("Plan", "multilevel_mc", "multilevel_mean"),
    "schemes.inner_rule": ("InnerRule",),
    "schemes.adaptive": ("adaptive_mlmc", "adaptive_var", "adaptive_cvar"),
    "calibration.plans": ("Constants", "calibrate"),
    "calibration.constants": ("measure_constants",),
    "calibration.sa_plans": ("sa_plan",),
    "calibration.sa_pilot": ("sa_pilot",),
    "calibration.limits": ("TailMoments", "sa_limit"),
    "studies.pipeline.store": ("load_results",),
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from mlsa.calibration.plans import Constants as Constants
    from mlsa.calibration.plans import calibrate as calibrate
    from mlsa.cases import case as case
    from mlsa.estimation.estimate import estimate as estimate
    from mlsa.estimation.problem import Problem as Problem
    from mlsa.estimation.result import Estimate as Estimate
    from mlsa.outside.campaign import Campaign as Campaign
    from mlsa.outside.existing import from_results as from_results
    from mlsa.risk.change import what_if as what_if
    from mlsa.risk.report import risk_report as risk_report
    from mlsa.risk.result import RiskReport as RiskReport
    from mlsa.sampling.model import Model as Model
    from mlsa.scenario_files.read import read_scenarios as read_scenarios
    from mlsa.studies.pipeline.store import load_results as load_results


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mlsa' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"mlsa.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
