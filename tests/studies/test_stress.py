"""The study `stress`: the answers that it takes as exact, and how it counts."""

import csv

import numpy as np
import pandas as pd
import pytest
from pipeline import data
from scipy.special import ndtri
from scipy.stats import kstest, qmc

import mlsa
from mlsa.studies.pipeline.flow import Flow
from mlsa.studies.reporting.report import draw_study
from mlsa.studies.stress.engine_report import error_ratios
from mlsa.studies.stress.irregular import KINDS
from mlsa.studies.stress.models import GROUPS, answers, plain_problem, problem
from mlsa.studies.stress.noise import with_hashed_noise
from mlsa.studies.stress.report import paired_ratio


def test_the_named_answers():
    default, history, pareto = map(answers, GROUPS["irregular"])
    found = default["var"], default["es"], history["var"], pareto["es"]
    assert found == pytest.approx((10.665, 12.18, 2.623, 278.495), abs=1e-3)


@pytest.mark.parametrize("name", [*KINDS, *GROUPS["traps"], *GROUPS["held-out"], "no direction"])
def test_the_answers_agree_with_plain_monte_carlo(name):
    (model, alpha, _), exact = plain_problem(name), answers(name)
    count = 4 * 10**6 // max(model.outer_dim, 10)
    y = np.random.default_rng(0).standard_normal((model.outer_dim, count, 1))
    if model.scenario:
        losses = model.scenario(y)[0]
    else:
        losses = model.loss(y, np.zeros((model.inner_dim, count, 1)))
    slack = 4 * np.sqrt((1 - alpha) / count)
    beyond = [np.mean(losses > exact["var"] + step) for step in (1e-4, -1e-4)]  # around an atom
    assert beyond[0] - slack < 1 - alpha < beyond[1] + slack
    excess = (losses - exact["var"]).clip(0) / (1 - alpha)
    assert abs(excess.mean() - exact["es"] + exact["var"]) < 4 * excess.std() / np.sqrt(count)


def test_the_hashed_noise_is_normal_and_sobol_points_do_not_cancel_it():
    model, y = problem("no control").model, np.zeros((1, 1, 1))
    first = with_hashed_noise(mlsa.Model(lambda y, z: z[0] + z[1] * z[2], 1, 3))
    errors = []
    for seed in range(100):
        z = ndtri(qmc.Sobol(4, seed=seed).random(1024).clip(1e-12)).T[:, None]
        errors.append(first.loss(y, z).mean())
    assert np.std(errors) == pytest.approx(np.sqrt(2 / 1024), rel=4 / np.sqrt(200))
    normals = with_hashed_noise(mlsa.Model(lambda y, z: z[0], 1, 3)).loss(y, z)
    assert kstest(normals.ravel(), "norm").pvalue > 1e-4 and model.inner_dim == 4


def test_a_rule_is_judged_by_its_ratio_on_each_model():
    rng, sizes = np.random.default_rng(0), np.repeat([1e-3, 1e3], 1000)
    ours, theirs = (
        pd.DataFrame({"case": sizes, "run": range(2000), "own_error": stated * sizes}).assign(
            error=real * sizes * rng.standard_normal(2000)
        )
        for real, stated in ((2, 3), (1, 1))
    )
    assert error_ratios(ours, theirs) == pytest.approx((2, 3), rel=4 / np.sqrt(2000))


def test_the_paired_ratio_is_not_ruled_by_the_largest_model():
    rng = np.random.default_rng(0)
    sizes = np.exp(3 * rng.standard_normal(4000))
    ours, theirs = (
        pd.DataFrame({"run": range(n), "error": factor * sizes[:n] * rng.standard_normal(n)})
        for factor, n in ((2, 2000), (1, 4000))
    )
    ratio = paired_ratio(ours, theirs)
    assert abs(np.log(ratio.value / 2)) < 4 * ratio.relative_error < 0.15


@pytest.mark.slow
def test_each_run_of_a_family_is_judged_by_its_own_answer(small_results, tmp_path):
    root = small_results("stress")
    runs = mlsa.load_results("stress", out=root)["runs"]
    for row in runs.itertuples():
        assert row.exact == pytest.approx(answers(row.case, row.run)[row.measure])
    assert runs.groupby(["case", "measure"])["exact"].nunique().tolist() == [1, 1, 2, 2]
    draw_study(data(root, "stress"), tmp_path)
    with (tmp_path / "honesty.csv").open(encoding="utf-8") as file:
        shares = {(row["model"], row["method"]): row for row in csv.DictReader(file)}
    wrong = runs["converged"] & ((runs["exact"] < runs["low"]) | (runs["exact"] > runs["high"]))
    for key, share in wrong.groupby([runs["case"], runs["method"]]).mean().items():
        assert float(shares[key]["converged and wrong"].split()[0]) == share


def test_a_study_with_nothing_to_run_is_refused(tmp_path):
    nothing = {"groups": dict.fromkeys(GROUPS, "off"), "targets": {"method_runs": {"tail": 0}}}
    nothing["targets"]["method_runs"]["auto"] = 0
    with pytest.raises(ValueError, match="stress: there is nothing to run"):
        Flow("standard", {"stress": nothing}, ("stress",), root=tmp_path).outstanding()
