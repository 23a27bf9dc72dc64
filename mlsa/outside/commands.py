"""`mlsa ask` and `mlsa tell`."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from mlsa import files
from mlsa.outside import exchange, frames
from mlsa.outside.campaign import Campaign
from mlsa.risk.result import RiskReport
from mlsa.scenario_files.flags import naming_flags, reading_options
from mlsa.scenario_files.read import read_scenarios


def ask(state: Path, out: Path, settings: Mapping[str, Any], flags: Mapping[str, str]) -> None:
    """With `settings` it starts a campaign, unless the `state` is already that very one."""
    exchange.require_kind(out)
    files.require_writable(state)
    inputs = [state, *(settings[name] for name in ("scenarios", "fitting") if name in settings)]
    _require_apart(out, inputs)
    with _locked(state):
        campaign = Campaign.load(state) if state.expanduser().exists() else None
        if campaign is None:
            campaign = _started(state, settings, flags)
            campaign.save(state)
        elif settings or flags:
            terms = campaign._progress.terms
            again = "scenarios" in settings and _started(
                state, {"seed": terms.seed, **settings}, flags
            )
            if not again or again._orders[0].first_call != campaign._orders[0].first_call:
                raise ValueError(
                    f"{state} holds a campaign already; give only --out to go on with it, or "
                    "another name for a new one"
                )
    if campaign.done:
        raise ValueError(
            f"the campaign is done; `mlsa tell {state} --out report.html` has its report"
        )
    exchange.write_calls(out, campaign.ask())
    print(f"{campaign._status} They are in {out}.")


def _started(state: Path, settings: Mapping[str, Any], flags: Mapping[str, str]) -> Campaign:
    if lacking := [f"--{one}" for one in ("scenarios", "alphas", "budget") if one not in settings]:
        raise ValueError(f"a new campaign in {state} needs {', '.join(lacking)}")
    given, options = dict(settings), reading_options(flags)
    with naming_flags():
        given["scenarios"] = read_scenarios(given["scenarios"], **options)
        if "fitting" in given:
            shared = {key: options[key] for key in ("sep", "decimal", "encoding") if key in options}
            given["fitting"] = exchange.read_results(given["fitting"], **shared)
    return Campaign(**given)


def tell(
    state: Path, paths: Sequence[Path], out: Path | None, flags: Mapping[str, str], overwrite: bool
) -> tuple[RiskReport | None, Campaign]:
    """The answer so far, if there is one. All the files are taken, or none."""
    options = reading_options(flags)
    missing = options.pop("missing", None)
    if out:
        _require_apart(out, [state, *paths])
    if not state.expanduser().is_file():
        raise ValueError(f"there is no campaign in {state}; `mlsa ask` starts one")
    with _locked(state), naming_flags():
        campaign, tables = Campaign.load(state), []
        for path in paths:
            table = exchange.read_results(path, **options)
            tables.append(frames.results_frame(table, campaign._progress.terms.parts, str(path)))
        if paths or missing:
            campaign.tell(tables, missing=missing, overwrite=overwrite)
            campaign.save(state)
    if campaign._progress.state.proxy is None:
        return None, campaign
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=RuntimeWarning, module="mlsa")
        return campaign.report(), campaign


def _require_apart(out: Path, inputs: Sequence[Path]) -> None:
    if out.expanduser().resolve() in [path.expanduser().resolve() for path in inputs]:
        raise ValueError(f"--out would overwrite {out}, which this command reads")


def _locked(state: Path) -> AbstractContextManager[None]:
    """The jobs of a grid may each tell their results at the same time."""
    return files.locked(state.expanduser().with_name(f".{state.name}.lock"))
