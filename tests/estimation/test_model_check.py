import json
import math

import numba
import numpy as np
import pytest
import stages
from bounds import assert_honest

import mlsa
from mlsa import Model, cli
from mlsa.estimation.model_check import check_model

QUANTILE = 2.3263479


def generator():
    return np.random.default_rng(77)


RUNNING = generator()


def put(y, z):
    return np.maximum(100 - 100 * np.exp(0.04 + 0.2 * y + 0.6 * z), 0)


def run(model, seed=1, **changes):
    options = {"alpha": 0.99, "rmse": 0.05, "seed": seed, "threads": 1} | changes
    return mlsa.estimate(model, "var", **options)


def hidden(values, z):
    return np.ma.masked_where(z > 3.5, values)


BATCH, RESEEDS, SHARES = "rest of its batch", "reseeds a generator", "shares its draws"
BROKEN = {
    "matched": (Model(lambda y, z: put((y[0] - y[0].mean()) / y[0].std(), z[0]), 1, 1), BATCH),
    "centred": (Model(lambda y, z: put(y[0], z[0]) - put(y[0], z[0]).mean(), 1, 1), BATCH),
    "centred z": (Model(lambda y, z: put(y[0], z[0] - z[0].mean(1, keepdims=True)), 1, 1), BATCH),
    "over k": (Model(lambda y, z: put(y[0], z[0]) / z.shape[2], 1, 1), BATCH),
    "offset": (Model(lambda y, z: 1e9 + y[0] - y[0].mean() + z[0], 1, 1), BATCH),
    "second factor": (Model(lambda y, z: y[0] + y[1] / y[1].std() + z[0], 2, 1), BATCH),
    "scenario": (Model(put, 1, 1, scenario=lambda y: y[0] - y[0].mean()), f"scenario.*{BATCH}"),
    "wrong axis": (Model(lambda y, z: y[0] + z[0].cumsum(1), 1, 1), "place in the batch"),
    "reseeded": (Model(lambda y, z: put(y[0], generator().normal(size=z[0].shape)), 1, 1), RESEEDS),
    "reseeded rows": (
        Model(lambda y, z: put(y[0], generator().normal(size=z.shape[2])), 1, 1),
        RESEEDS,
    ),
    "reseeded mean": (
        Model(lambda y, z: y[0] + generator().normal(size=y[0].shape), 1, 0),
        RESEEDS,
    ),
    "reseeded scenario": (
        Model(put, 1, 1, scenario=lambda y: generator().normal(size=y[0].shape)),
        f"scenario.*{RESEEDS}",
    ),
    "own mean": (
        Model(lambda y, z: y[0] + RUNNING.normal(size=y[0].shape) / 1000, 1, 0),
        "random with inner_dim=0.*inner_dim=1",
    ),
    "one draw a scenario": (
        Model(lambda y, z: y[0] + RUNNING.normal(size=y[0].shape) + 0 * z[0], 1, 1),
        SHARES,
    ),
    "one draw a sample": (Model(lambda y, z: y[0] + RUNNING.normal(size=z.shape[2]), 1, 1), SHARES),
    # One sample in 740 is masked: few probes meet one, but all runs of 10,000 bar 1 in 700,000.
    "masked": (Model(lambda y, z: hidden(y[0] + z[0], z[0] + 0.5), 1, 1), "loss returned masked"),
    "masked scenario": (
        Model(put, 1, 1, scenario=lambda y: hidden(y[0], y[0] + 1)),
        "scenario returned masked",
    ),
}


def with_scenario_shapes(model):
    """`put` takes plain arrays, and a model's z has a first axis."""
    if model.loss is not put:
        return model
    return Model(lambda y, z: put(y, z[0]), 1, 1, scenario=model.scenario)


@pytest.mark.parametrize("name", BROKEN)
def test_a_model_that_breaks_the_rules_is_refused(name):
    model, message = BROKEN[name]
    for seed in range(10):
        with pytest.raises(ValueError, match=message):
            run(with_scenario_shapes(model), seed, rmse=5)


@pytest.mark.parametrize(
    ("exact", "message"),
    [
        (lambda y: y[0] + RUNNING.normal(size=y[0].shape), "exact_loss is random"),
        (lambda y: hidden(y[0], y[0] + 2), "exact_loss returned masked"),
    ],
)
def test_an_exact_loss_is_checked_too(exact, message):
    with pytest.raises(ValueError, match=message):
        run(Model(lambda y, z: y[0] + z[0], 1, 1, exact_loss=exact), method="sa")


def float32_product(y, z):
    """A large sum that cancels, in an order that depends on the batch."""
    terms = np.array([np.full(z[0].shape, 1000.0), y[0] + 0 * z[0], z[0], -1000 + 0 * z[0]])
    return np.roll(terms, z.shape[2], axis=0).astype(np.float32).sum(axis=0)


def right_models():
    own = generator()
    return {
        "own generator": Model(lambda y, z: y[0] + own.normal(size=z[0].shape), 1, 1),
        "own rare jumps": Model(lambda y, z: y[0] + (own.random(z[0].shape) < 0.1) - 0.1, 1, 1),
        "own scenarios": Model(
            lambda y, z: y, 1, 0, scenario=lambda y: 0.6 * y[0] + 0.8 * own.normal(size=y[0].shape)
        ),
        "rounding": Model(float32_product, 1, 1),
        "nothing masked": Model(lambda y, z: np.ma.masked_invalid(y[0] + z[0]), 1, 1),
        "writes to its arguments": Model(lambda y, z: np.add(z[0], y[0], out=z[0]), 1, 1),
        "labels": Model(
            lambda y, z: y[0] + z[0],
            1,
            1,
            scenario=lambda y: (y[0], np.where(y[0] > 0, "up", "down")),
        ),
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", right_models())
def test_a_right_model_stays_accepted(name):
    model = right_models()[name]
    assert_honest([run(model, seed) for seed in range(10)], QUANTILE, 0.05)


@pytest.mark.parametrize("budget", [100, 1e5])
def test_the_check_is_small_and_counted(budget):
    sizes = []

    def loss(y, z):
        sizes.append(z[0].size)
        return y[0] + z[0]

    with pytest.warns(RuntimeWarning):
        result = run(Model(loss, 1, 1), rmse=1e-6, budget=budget)
    assert result.cost == sum(sizes) <= budget and sum(sizes[:3]) <= min(304, budget / 2)


def test_no_error_advises_what_would_give_a_wrong_number():
    with pytest.raises(ValueError, match=r"one path for each.*only if it has no randomness"):
        run(Model(lambda y, z: y[0] + RUNNING.normal(size=y[0].shape), 1, 1))
    with pytest.raises(ValueError, match=r"worst 5% of losses write 0\.95"):
        run(Model(lambda y, z: y[0], 1, 0), alpha=5)


def test_a_low_alpha_keeps_its_result_and_gets_a_note():
    low, high = (run(Model(lambda y, z: y[0], 1, 0), alpha=alpha) for alpha in (0.01, 0.99))
    assert low.converged and math.isclose(low.value, -QUANTILE, abs_tol=0.2)
    assert "worst 1%, ask for alpha=0.99" in repr(low) and "alpha=0.99" in low._repr_html_()
    assert "note" not in repr(high)


def test_rare_noise_from_an_own_generator_is_never_taken_for_a_batch_effect():
    own = generator()
    model = Model(lambda y, z: y[0] + 10.0 * (own.random(z[0].shape) < 0.004), 1, 1)
    task = stages.task(model)
    for number in range(100):
        check_model(task.stage(number))
    assert 100 * 256 < task.sampler.cost < 100 * 352


def test_a_compiled_model_with_a_dict_state_gets_arrays_that_it_can_take():
    @numba.njit("float64[:, ::1](float64[:, ::1], float64[:, :, ::1])")
    def compiled(level, z):
        return level + z[0] * z[1]

    model = Model(lambda y, z: compiled(y["level"], z), 1, 2, scenario=lambda y: {"level": y[0]})
    assert_honest([run(model)], QUANTILE, 0.05)


def test_the_note_reaches_standard_error_beside_json(capsys):
    with pytest.raises(SystemExit, match="0"):
        cli.main(["estimate", "swap", "--alpha", "10%", "--rmse", "20", "--seed", "1", "--json"])
    printed = capsys.readouterr()
    assert json.loads(printed.out)["alpha"] == 0.1 and "ask for alpha=0.9" in printed.err


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("where", [{"outer_dim": 1}, {"scenarios": np.arange(500.0)}], ids=str)
def test_a_loss_that_sorts_its_batch_is_refused(where, sign):
    def loss(y, z):
        return sign * np.sort(sign * y[0], axis=0) + z[0]

    with pytest.raises(ValueError, match="depends on the rest of its batch"):
        mlsa.estimate(mlsa.Model(loss, inner_dim=1, **where), "var", alpha=0.9, budget=1e4, seed=1)
