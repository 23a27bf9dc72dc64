"""How a study describes its simulations, and how one run of them is made."""

import functools
import hashlib
import json
import math
import sys
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mlsa.cases import CASES
from mlsa.parsing import load_method, load_model
from mlsa.studies import study_module

Row = dict[str, Any]


def digest(*values: Any, length: int = 10) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:length]


def point_key(table: str, labels: Row) -> str:
    """Names a point within its study: in its stream, and so in each of its rows."""
    return digest(table, labels, length=8)


def run_seconds(case: str, samples: float, scenarios: float = 0) -> float:
    return 1e-9 * (CASES[case].nanoseconds * samples + 9 * scenarios) + 5e-4


@dataclass(frozen=True)
class Point:
    """One setting, run `runs` times. Its `labels` name its rows and its random stream.

    `uses` names the methods and schemes that it runs, as `mlsa/revisions.py` does.
    """

    labels: Row
    inputs: Row = field(default_factory=dict)
    runs: int = 1
    seconds: float = 0.0  # forecast for one run
    uses: tuple[str, ...] = ()


@dataclass(frozen=True)
class Series:
    """Points that share a model and a table, and that are planned and rerun together.

    `run` and `plan` name functions in the study's `runs` module:

    - `plan(values, constants)` returns further values for a point. `constants` holds the rows of
      the series that this one `needs`, by table.
    - `run(model, values, stream)` returns a row, or several.

    A series of constants has no plan. With `ignores_model`, each run builds a model of its own.
    `method` is a user's `FILE.py:NAME`, which a run finds as `function` among its values.
    """

    name: str
    table: str
    model: str
    parameters: Row
    run: str
    points: tuple[Point, ...]
    plan: str | None = None
    needs: tuple[str, ...] = ()
    ignores_model: bool = False
    method: str = ""

    @property
    def source(self) -> str:
        return source_of(vars(self))


def source_of(series: Mapping[str, Any]) -> str:
    """The user's `FILE.py:NAME` from whose folder a series' files are named, if there is one."""
    return series["model"] if ":" in series["model"] else series.get("method", "")


def entries(study: str, series: Series, point: Point) -> list[str]:
    """The entries of `mlsa/revisions.py` on which a point's numbers depend, given its plan."""
    is_case = series.model in CASES and not series.ignores_model
    case = [f"case/{series.model}"] if is_case else []
    return [*case, *point.uses, f"study/{study}"] if series.run else case


def affordable(
    points: Iterable[Point], settings: Mapping[str, Any], always: int = 1
) -> list[Point]:
    """Cut each point's runs to fit `point_seconds`, and drop those left with too few.

    A point may take `overrun` times as long to get its fewest runs. The first `always` points stay
    in any case, so that no curve vanishes.
    """
    kept, fewest = [], min(settings["fewest_runs"], settings["runs"])
    for index, point in enumerate(points):
        fitting = settings["point_seconds"] / point.seconds
        runs = min(settings["runs"], math.floor(fitting))
        if fitting * settings.get("overrun", 1) >= fewest or index < always:
            kept.append(replace(point, runs=max(runs, fewest)))
    return kept


def exact_series(case: str, parameters: Row) -> Series:
    """The constants that every study needs: its case's exact values."""
    return Series(f"exact-{case}", "exact", case, parameters, "", (Point({"case": case}),))


def exact_values(case: Any, values: Row, stream: Any) -> Row:
    var = case.exact_var()
    errors = {"var_error": case.exact_error("var"), "es_error": case.exact_error("es")}
    return {
        "alpha": case.alpha,
        "var": var,
        "es": case.exact_es(),
        "density": case.exact_density(var),
    } | errors


def plan_points(study: str, series: Row, constants: Mapping[str, list[Row]]) -> list[Row]:
    """The points of a series, given as a mapping, each with its plan among its inputs."""
    plan = getattr(study_module(study, "runs"), series["plan"])
    return [
        point | {"inputs": point["inputs"] | plan(point["labels"] | point["inputs"], constants)}
        for point in series["points"]
    ]


@functools.cache
def series_model(reference: str, parameters: str) -> Any:
    return load_model(reference, json.loads(parameters))


_series_method = functools.cache(load_method)
_SHORT_RUN = 3  # seconds, which is more than the slowest import


def run_point(study: str, seed: int, series: Row, point: Row, run: int) -> list[Row]:
    """One run's rows. Its seconds are processor time, less any compiling or importing."""
    from numba.core import event

    from mlsa.sampling.streams import Stream

    function = (
        getattr(study_module(study, "runs"), series["run"]) if series["run"] else exact_values
    )
    model = series_model(series["model"], json.dumps(series["parameters"]))
    stream = Stream(seed, f"{study}/{point_key(series['table'], point['labels'])}", run)
    values = point["labels"] | point["inputs"]
    if series.get("method"):
        values["function"] = _series_method(series["method"])
    for _ in range(2):
        modules = len(sys.modules)
        with event.install_recorder("numba:compiler_lock") as compiling:
            began = time.process_time()
            result = function(model, values, stream)
            seconds = time.process_time() - began
        # A short run is simply repeated once its code is loaded; a long one takes the time off.
        overhead = _locked_seconds(compiling.buffer)
        if not (overhead or len(sys.modules) > modules) or seconds - overhead > _SHORT_RUN:
            break
    rows = result if isinstance(result, list) else [result]
    tail = {"seconds": max(seconds - overhead, 0.0), "stream": str(stream)}
    return [point["labels"] | {"run": run} | row | tail for row in rows]


def _locked_seconds(events: list[tuple[float, Any]]) -> float:
    total, depth = 0.0, 0
    for moment, happening in events:
        depth -= happening.is_end
        total += (moment if happening.is_end else -moment) if depth == 0 else 0
        depth += happening.is_start
    return total
