"""What the study simulates."""

from collections.abc import Iterator, Mapping
from typing import Any

import mlsa
from mlsa.studies.pipeline.series import Point, Row, Series, affordable, exact_series, run_seconds

CASE = "hedged-option"
_USES = ("scheme/adaptive",)


def rules(settings: Row) -> list[Row]:
    fixed = [{"rule": kind, "r": 1.5} for kind in ("double", "quadruple")]
    return fixed + [{"rule": "adaptive", "r": r} for r in settings["powers"]]


def main_rule(settings: Row) -> Row:
    return {"rule": "adaptive", "r": sorted(settings["powers"])[(len(settings["powers"]) - 1) // 2]}


def series(settings: Row) -> Iterator[Series]:
    parameters, levels = settings["parameters"], settings["levels"]
    shared = {"n0": settings["n0"], "confidence": settings["confidence"]}
    exact = exact_series(CASE, parameters)
    yield exact

    points = []
    couplings = [rule | {"coupling": "antithetic"} for rule in rules(settings)]
    for rule in [*couplings, couplings[0] | {"coupling": "independent"}]:
        ladder = []
        for level in range(levels["finest"][rule["rule"]] + 1):
            growth = {"double": 2**level, "quadruple": 4**level}.get(
                rule["rule"], min(4**level, 8 * 2**level)
            )
            seconds = run_seconds(CASE, settings["n0"] * growth * levels["scenarios"] * 1.3)
            inputs = shared | {"scenarios": levels["scenarios"]}
            ladder.append(Point(rule | {"level": level}, inputs, 0, seconds, _USES))
        points += affordable(ladder, settings, always=4)
    yield Series("levels", "levels", CASE, parameters, "level_batch", tuple(points))

    inputs = shared | {"scenarios": levels["scenarios"], "plain_payoff": True}
    plain = [
        Point(
            main_rule(settings) | {"level": level},
            inputs,
            0,
            run_seconds(CASE, 2**level * 1500 * levels["scenarios"]),
            _USES,
        )
        for level in range(2, 6)
    ]
    yield Series(
        "plain-payoff",
        "plain-payoff",
        CASE,
        parameters,
        "level_batch",
        tuple(affordable(plain, settings)),
    )

    for target, tolerances in settings["tolerances"].items():
        points = []
        for rule in (
            rules(settings) if target in ("exceedance", "excess") else [main_rule(settings)]
        ):
            ladder = [
                Point(
                    {"target": target} | rule | {"tolerance": share},
                    shared,
                    0,
                    _seconds(target, rule, share),
                    _USES,
                )
                for share in sorted(tolerances, reverse=True)
            ]
            # The main rule's real error is to be judged, so it gets more runs.
            time = settings["point_seconds"] * (3 if rule == main_rule(settings) else 0.5)
            points += affordable(ladder, settings | {"point_seconds": time}, always=2)
        yield Series(
            target, "estimates", CASE, parameters, "run", tuple(points), "plan", (exact.name,)
        )


def _seconds(target: str, rule: Row, share: float) -> float:
    if target == "exceedance":
        samples = 5e4 * share**-2.3 if rule["rule"] == "adaptive" else 8e4 * share**-2.5
    else:
        samples = {
            "excess": 1.2e5 / share**2,
            "var": 1.2e6 / share**2.2,
            "cvar": 3e6 / share + 2e4 / share**2,
        }[target]
    return run_seconds(CASE, samples + 1e7)


def inner_rule(values: Row) -> Any:
    antithetic = values.get("coupling") != "independent"
    return mlsa.InnerRule(
        values["rule"], values["n0"], values["r"], values["confidence"], antithetic
    )


def plain_payoff(horizon: float = 0.02) -> Any:
    """The same loss without the antithetic pair in (3.2), a build option of the authors' code."""
    before, after = horizon**0.5, (1 - horizon) ** 0.5

    def loss(y: Any, z: Any) -> Any:
        return before**2 * (y[0] ** 2 - z[0] ** 2) + 2 * before * after * (y[0] - z[0]) * z[1]

    return mlsa.Model(loss, 1, 2)


def level_batch(case: Any, values: Row, stream: Any) -> list[Row]:
    from mlsa.calibration.constants import level_statistics
    from mlsa.sampling.sampler import Sampler
    from mlsa.schemes.inner_rule import rule_level
    from mlsa.schemes.tally import Grid

    model = (
        plain_payoff(case.parameters.get("horizon", 0.02)) if values.get("plain_payoff") else case
    )
    sampler, rule, number, threshold = (
        Sampler(model, 1),
        inner_rule(values),
        values["level"],
        case.exact_var(),
    )
    level = rule_level(sampler, rule, number, number == 0, Grid.at(threshold), stream).grow_to(
        values["scenarios"]
    )
    source = stream.child("counts").source()
    counts = rule.counts(
        sampler, sampler.scenarios(values["scenarios"] // 4, source), number, threshold, source
    )
    shared = {"inner_samples": float(counts.mean()), "work": level.work, "cost": level.cost}
    rows = []
    for index, payoff in enumerate(("exceedance", "excess")):
        statistics = level_statistics(level, index)
        del statistics["k"]
        rows.append(
            {"payoff": payoff} | statistics | {"kurtosis": level.main.kurtosis(index)} | shared
        )
    return rows


def plan(values: Row, constants: Mapping[str, list[Row]]) -> Row:
    """Exact values pose the problem, scale the tolerance, and place the root search's start."""
    exact = {name: float(f"{constants['exact'][0][name]:.10g}") for name in ("alpha", "var", "es")}
    tail, depth = 1 - exact["alpha"], exact["es"] - exact["var"]
    sizes = {"exceedance": tail, "excess": tail * depth, "var": exact["var"], "cvar": exact["es"]}
    truth = sizes[values["target"]]
    return {
        "threshold": exact["var"],
        "exact": truth,
        "rmse": values["tolerance"] * abs(truth),
        "step": depth,
    }


def run(case: Any, values: Row, stream: Any) -> Row:
    options = {"seed": stream, "rule": inner_rule(values), "threads": 1}
    if values["target"] in ("exceedance", "excess"):
        result = mlsa.adaptive_mlmc(
            case, values["threshold"], values["rmse"], payoff=values["target"], **options
        )
        extra = {"first_level": result.levels[0].level, "last_level": result.levels[-1].level}
    else:
        # A start up to a step off, drawn anew each time: the walk moves on a lattice, and a fixed
        # start could put the root on it by luck.
        shift = 2 * stream.child("start").source().uniforms(1)[0] - 1
        walk = {
            "start": values["threshold"] + values["step"] * float(shift),
            "step": values["step"],
        }
        search = mlsa.adaptive_var if values["target"] == "var" else mlsa.adaptive_cvar
        result, extra = search(case, case.alpha, values["rmse"], **walk, **options), {}
    return {"value": result.value, "cost": result.cost, "converged": result.converged} | extra
