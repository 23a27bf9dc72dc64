"""The `mlsa` command."""

import argparse
import contextlib
import os
import re
import shlex
import sys
import traceback
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import mlsa
from mlsa import checks, files
from mlsa.estimation.methods import METHODS, RIVALS
from mlsa.parsing import UserCodeError, load_method, load_model, parse_number
from mlsa.studies import SCALES, STUDIES

NOT_CONVERGED = 3
_RUN_OPTIONS = ("inner", "rmse", "budget", "seed", "threads", "workers", "checkpoint", "max_cost")
_FILE_OPTIONS = {
    "by": "the scenario's column in the long layout",
    "time": "the time's column in the long layout",
    "labels": "the columns that are no risk factors, with commas between",
    "columns": "the risk factors to read, with commas between",
    "missing": "drop, to leave out the scenarios that lack a number",
    "header": "yes, no, or the header's line",
    "sep": "what separates its cells",
    "decimal": "its decimal mark",
    "encoding": "its encoding",
    "sheet": "a workbook's sheet",
}
_RESULT_OPTIONS = ("missing", "header", "sep", "decimal", "encoding", "sheet")
_CAMPAIGN_OPTIONS = (
    "scenarios",
    "weights",
    "alphas",
    "budget",
    "rounds",
    "seed",
    "parts",
    "fitting",
)


def _number(text: str) -> int | float:
    try:
        return parse_number(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _parameter(text: str) -> tuple[str, int | float]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} should be NAME=VALUE")
    return name.strip(), _number(value)


def _numbers(text: str) -> list[int | float]:
    return [_number(word) for word in text.split(",")]


def _names(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _add_run_options(add: Any) -> None:
    add("model", metavar="CASE|FILE.py:NAME", help="a built-in case, or an mlsa.Model in your file")
    add("--rmse", type=_number, help="the target error")
    add("--budget", type=_number, help="the most inner samples to spend")
    add("--seed", type=_number, help="drawn and reported if not given")
    add("--inner", help="sobol or random inner normals; auto and reports take sobol by default")
    add("--threads", type=_number, help="all cores by default")
    add("--workers", type=_number, help="call the model in so many local processes")
    add("--checkpoint", metavar="DIR", help="record finished calls there, and resume from them")
    add("--max-cost", type=_number, help="refuse a run forecast to cost more (default 1e11)")
    add("--set", type=_parameter, action="append", metavar="NAME=VALUE", help="a case's parameter")
    add("--json", action="store_true", help="print the result as JSON")
    _add_table_options(add, "a table to use in place of the model's scenarios")


def _add_page_options(add: Any) -> None:
    add("--out", type=Path, metavar="FILE", help="also write a page (.html), JSON or CSV")
    add("--title", help="of the page")
    add("--unit", help="of the loss, such as 'EUR m'")
    add("--base", type=_number, help="a base value: the capital is the VaR less that")


def _add_campaign_commands(command: Any) -> None:
    add = command(
        "ask",
        "write the next calls of a model that runs elsewhere",
        "The first use starts the campaign, and needs --scenarios, --alphas and --budget.",
    )
    add("state", type=Path, metavar="STATE", help="the campaign's file")
    add(
        "--out", type=Path, required=True, metavar="FILE", help="the calls: .csv, .xlsx or .parquet"
    )
    add("--alphas", type=_numbers, metavar="A,B,...", help="such as 70%%,99.5%%")
    add("--budget", type=_number, help="the paths of all rounds together")
    add("--rounds", type=_number, help="3 by default, or 1 with --fitting")
    add("--seed", type=_number, help="drawn and reported if not given")
    add("--call-cost", type=_number, help="the fixed cost of one call, in paths")
    add("--min-paths", type=_number, help="no call gets fewer; 2 by default")
    add("--parts", type=_names, metavar="A,B,...", help="the results' columns, in place of loss")
    add("--fitting", type=Path, metavar="FILE", help="results that exist already, for the proxy")
    _add_table_options(add, "the table of real-world scenarios")

    add = command("tell", "take in the results of those calls, and print the answer so far")
    add("state", type=Path, metavar="STATE", help="the campaign's file")
    add("results", type=Path, nargs="*", metavar="RESULTS", help="files with call and loss")
    add("--missing", help="drop, to close the round without the calls that still have no number")
    add("--overwrite", action="store_true", help="let these results replace those told before")
    for name in _RESULT_OPTIONS[1:]:
        add(f"--{name}", help=f"of a file of results: {_FILE_OPTIONS[name]}")
    _add_page_options(add)


def _add_table_options(add: Any, about: str) -> None:
    add("--scenarios", type=Path, metavar="FILE", help=about)
    add("--weights", metavar="COLUMN", help="of that table: the rows' weights")
    for name, meaning in _FILE_OPTIONS.items():
        add(f"--{name}", help=f"of that table: {meaning}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="mlsa", description=mlsa.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"mlsa {mlsa.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str, epilog: str | None = None) -> Any:
        sub = commands.add_parser(
            name, help=summary, description=summary, epilog=epilog, allow_abbrev=False
        )
        sub._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1e-3 is a value, not a flag
        return sub.add_argument

    add = command(
        "estimate", "estimate a risk measure", "Numbers may be written like 97.5%, 1/64 or 1e-3."
    )
    add("--measure", default="var", help="var (the default), es or exceedance")
    add("--alpha", type=_number, help="the level of var or es; a case has its own default")
    add("--threshold", type=_number, help="for exceedance: P(L > threshold)")
    add(
        "--method",
        default="auto",
        help=f"FILE.py:NAME, or one of {', '.join(METHODS | RIVALS)}; auto by default",
    )
    _add_run_options(add)

    add = command("report", "the mean, and VaR and ES at several levels, from one run")
    add(
        "--alphas", type=_numbers, metavar="A,B,...", help="such as 70%%,99.5%%; a case has its own"
    )
    add("--start", type=Path, metavar="FILE", help="an earlier report, whose fit is used")
    _add_page_options(add)
    _add_run_options(add)
    _add_campaign_commands(command)

    add = command("reproduce", "regenerate figures and tables", "Options after -- go to Snakemake.")
    about = f"any of {', '.join(STUDIES)}, or one figure, as in mlsa:figure-1; all by default"
    add("studies", nargs="*", metavar="STUDY[:FIGURE]", help=about)
    add("--scale", choices=SCALES, default="quick")
    add(
        "--out", type=Path, default=Path(), metavar="DIR", help="where data/, figures/ and work/ go"
    )
    add("--settings", type=Path, metavar="FILE", help="a YAML file of changed settings")
    add("--profile", help="slurm, or any Snakemake profile")
    add("--forecast", action="store_true", help="only print the forecast core-hours")
    add("--redraw", action="store_true", help="draw from stored data, and never simulate")
    add("--overwrite", action="store_true", help="allow stored standard rows to be replaced")

    add = command(
        "race", "race your own methods against the stored ones", "Options after -- go to Snakemake."
    )
    add("methods", nargs="+", metavar="FILE.py:NAME", help="functions of an mlsa.Problem")
    add("--out", type=Path, required=True, metavar="DIR", help="for the leaderboard and the runs")
    add("--cases", type=_names, metavar="A,B,...", help="all with stored results, by default")
    add("--budgets", type=_numbers, metavar="A,B,...", help="the stored ones to 1e5, by default")
    add("--measures", type=_names, metavar="A,B,...", help="var,es by default; or exceedance")
    add("--runs", type=_number, help="at each point; 100 by default")
    add("--seed", type=_number, help="1 by default")
    add("--profile", help="slurm, or any Snakemake profile")

    add = command("verify", "check stored results against their manifest and the code")
    add("studies", nargs="*", metavar="STUDY", help="all that are stored, by default")
    add("--scale", choices=SCALES, default="standard")
    add("--out", type=Path, default=Path(), metavar="DIR", help="the folder that holds data/")
    add("--seconds", type=_number, default=10, help="of re-simulation for each study (default 10)")
    add("--seed", type=_number, default=0, help="picks the runs to re-simulate")
    add(
        "--confirm",
        action="store_true",
        help="after an edit that should move no number: keep the outdated series that still match",
    )

    add = command(
        "compare",
        "list what moved between two sets of results",
        "The exit status is 1 if an error, a cost or a verdict moved beyond noise.",
    )
    add("old", metavar="OLD", help="a folder of results, or a git revision")
    add("new", metavar="NEW", help="likewise")
    add("studies", nargs="*", metavar="STUDY", help="all that both hold, by default")
    add("--scale", choices=SCALES, help="standard, unless the two share only another")
    return parser


def _given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _model(options: argparse.Namespace) -> Any:
    reading = _given(options, *_FILE_OPTIONS)
    if options.scenarios is None and (reading or options.weights):
        raise ValueError(f"--{next(iter(reading), 'weights')} describes the file of --scenarios")
    model = load_model(options.model, dict(options.set or ()))
    if options.scenarios is None:
        return model
    from mlsa.scenario_files.replacement import on_file

    return on_file(model, options.scenarios, options.weights, reading)


def _report(options: argparse.Namespace) -> int:
    model, out = _model(options), options.out
    if not (alphas := options.alphas or getattr(model, "alpha", None)):
        raise ValueError("give the levels, such as --alphas 70%,99.5%")
    _check_out(out)
    given = _given(options, *_RUN_OPTIONS)
    if options.start:
        given["start"] = mlsa.RiskReport.load(options.start)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=RuntimeWarning, module="mlsa")
        report = mlsa.risk_report(model, alphas, **given)
    words = [*options.words, *["--seed", str(report.seed)] * (options.seed is None)]
    report = replace(report, recipe={"command": shlex.join(["mlsa", *words]), **report.recipe})
    _publish(report, options)
    return 0 if report.converged else NOT_CONVERGED


def _check_out(out: Path | None) -> None:
    """Now, and not after a day's run."""
    if out:
        files.require_writable(out)
        if out.suffix.lower() not in (".html", ".htm", ".json", ".csv"):
            raise ValueError(f"{out} must end in .html or .json, or in .csv for the table alone")


def _publish(report: Any, options: argparse.Namespace) -> None:
    heading = report.heading.changed(options.title, options.unit, options.base)
    report = replace(report, heading=heading)
    print(report.to_json() if getattr(options, "json", False) else report, flush=True)
    if options.out:
        report.save(options.out)


def _ask(options: argparse.Namespace) -> int:
    from mlsa.outside.commands import ask

    settings = _given(options, *_CAMPAIGN_OPTIONS, "call_cost", "min_paths")
    ask(options.state, options.out, settings, _given(options, *_FILE_OPTIONS))
    return 0


def _tell(options: argparse.Namespace) -> int:
    from mlsa.outside.commands import tell

    _check_out(options.out)
    flags = _given(options, *_RESULT_OPTIONS)
    report, campaign = tell(options.state, options.results, options.out, flags, options.overwrite)
    if report:
        _publish(report, options)
    elif options.out:
        warnings.warn(f"there is no answer yet, so {options.out} is not written", stacklevel=1)
    print("\n" * bool(report) + campaign._status)
    return NOT_CONVERGED if campaign.done and report and not report.converged else 0


def _warning_line(message: Warning | str, *_: Any, **__: Any) -> str:
    from mlsa.scenario_files.flags import with_flags

    return f"mlsa: {with_flags(str(message))}\n"


def _estimate(options: argparse.Namespace) -> int:
    model, given = _model(options), _given(options, "alpha", "threshold", "method", *_RUN_OPTIONS)
    if ":" in options.method:
        given["method"] = load_method(options.method)
    if options.measure != "exceedance" and hasattr(model, "alpha"):
        given.setdefault("alpha", model.alpha)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=RuntimeWarning, module="mlsa")
        result = mlsa.estimate(model, options.measure, **given)
    print(result.to_json() if options.json else result)
    if options.json and result._note:
        print(f"mlsa: note: {result._note}", file=sys.stderr)
    if options.json and not result.converged:
        print(f"mlsa: not converged: {result.warning}", file=sys.stderr)
    return 0 if result.converged else NOT_CONVERGED


def _reproduce(options: argparse.Namespace, passed_on: Sequence[str]) -> int:
    from mlsa.studies.pipeline.launch import reproduce

    if options.redraw and (options.overwrite or options.settings):
        raise ValueError(
            "--redraw uses stored results as they are: leave out --overwrite and --settings"
        )
    return reproduce(
        options.studies,
        options.scale,
        options.out,
        settings=options.settings,
        overwrite=options.overwrite,
        redraw=options.redraw,
        forecast_only=options.forecast,
        profile=options.profile,
        options=passed_on,
    )


def _race(options: argparse.Namespace, passed_on: Sequence[str]) -> int:
    from mlsa.studies.race.command import race

    settings = _given(options, "cases", "budgets", "measures", "runs", "seed")
    return race(options.methods, settings, options.out, options.profile, passed_on)


def _verify(options: argparse.Namespace) -> int:
    from mlsa.studies.pipeline.lock import locked
    from mlsa.studies.pipeline.store import BadFile

    data = options.out / "data" / options.scale
    seconds = checks.positive("seconds", options.seconds)
    named = [checks.one_of("study", study, STUDIES) for study in options.studies]
    studies, failed = named or [study for study in STUDIES if (data / study).is_dir()], False
    if not studies:
        raise ValueError(f"there are no results in {data}")
    check = _confirm_study if options.confirm else _verify_study
    with locked(options.out, options.scale) if options.confirm else contextlib.nullcontext():
        for study in studies:
            try:
                failed |= not check(data / study, seconds, options.seed)
            except BadFile as error:
                print(f"{study}: FAILED\n  {error}", flush=True)
                failed = True
    return int(failed)


def _verify_study(folder: Path, seconds: float, seed: int) -> bool:
    from mlsa.studies.pipeline.verify import verify

    verdict = verify(folder, seconds, seed)
    heading = f"{folder.name}: {'FAILED' if verdict.problems else verdict.summary}"
    print(heading, *verdict.problems, *verdict.notes, sep="\n  ", flush=True)
    return not verdict.problems


def _confirm_study(folder: Path, seconds: float, seed: int) -> bool:
    from mlsa.studies.pipeline.verify import confirm

    outcomes = []
    for line, kept in confirm(folder, seconds, seed):
        print(f"{folder.name}/{line}", flush=True)
        outcomes.append(kept)
    if not outcomes:
        print(f"{folder.name}: nothing is outdated", flush=True)
    return all(outcomes)


def _compare(options: argparse.Namespace) -> int:
    from mlsa.studies.comparison.command import compare

    return compare(options.old, options.new, options.studies, options.scale)


def _in_user_code(error: BaseException) -> bool:
    """Whether the error came from a model's own function, here or in a worker."""
    from mlsa.sampling.faults import ModelError

    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    in_file = any(frame.f_globals.get("__name__", "").startswith("_mlsa_user_") for frame in frames)
    return in_file or (hasattr(error, "mlsa_scenario") and not isinstance(error, ModelError))


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    words = list(sys.argv[1:] if arguments is None else arguments)
    workflows = {"reproduce": _reproduce, "race": _race}
    split = words.index("--") if "--" in words and words[0] in workflows else len(words)
    options = _parser().parse_args(words[:split], argparse.Namespace(words=words))
    if options.command in ("ask", "tell"):  # no code of the user's runs, so a place says nothing
        warnings.formatwarning = _warning_line
    try:
        if options.command in workflows:
            sys.exit(workflows[options.command](options, words[split + 1 :]))
        commands = {
            "estimate": _estimate,
            "report": _report,
            "ask": _ask,
            "tell": _tell,
            "verify": _verify,
            "compare": _compare,
        }
        sys.exit(commands[options.command](options))
    except KeyboardInterrupt:
        print("\nmlsa: interrupted", file=sys.stderr, flush=True)
        os._exit(130)  # without waiting for a worker thread inside a slow model
    except UserCodeError as error:
        traceback.print_exception(error.__cause__)
        sys.exit(1)
    except (ValueError, TypeError, OSError) as error:
        if _in_user_code(error):
            raise
        print(f"mlsa: {error}", file=sys.stderr)
        sys.exit(2)
