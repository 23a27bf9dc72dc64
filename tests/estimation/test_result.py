import json
from pathlib import Path

import pytest

import mlsa

OPTION = mlsa.case("option")


@pytest.fixture(
    params=[("ml2r", 2e6), ("tail", 2e6), ("adaptive-mlmc", 2e6), ("auto", 100)], ids=str
)
def result(request):
    method, budget = request.param
    with pytest.warns(RuntimeWarning):
        return mlsa.estimate(
            OPTION, "es", alpha=0.975, rmse=1e-6, budget=budget, method=method, seed=1
        )


def test_a_result_survives_strict_json(result, tmp_path):
    result.save(tmp_path / "result.json")
    assert mlsa.Estimate.load(tmp_path / "result.json") == result
    json.loads(result.to_json(), parse_constant=pytest.fail)


def test_a_path_may_start_at_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    result = mlsa.Estimate.load(Path(__file__).parents[1] / "stored" / "estimate-format-2.json")
    result.save("~/result.json")
    assert list(tmp_path.glob("*/*")) == [tmp_path / "home" / "result.json"]
    assert mlsa.Estimate.load("~/result.json") == result


def test_it_prints_tabulates_and_plots(result):
    assert "ES at 97.5%" in repr(result) and "NOT CONVERGED" in result._repr_html_()
    assert result.levels["cost"].sum() + result.pilot_cost == pytest.approx(result.cost)
    assert len(result.plot().axes) == (4 if result.checks else 2)


def test_a_proxy_is_drawn_against_fresh_samples_and_keeps_them():
    case = mlsa.case("maturity-guarantee")
    result = mlsa.estimate(case, "var", alpha=0.95, budget=1e5, seed=1)
    assert mlsa.Estimate.from_json(result.to_json()) == result
    assert "is found with 95% probability if it holds" in repr(result)
    drawn = result.plot().axes[0].containers[0].lines[0]
    assert list(zip(*drawn.get_data(), strict=True)) == [row[:2] for row in result.checks[:-1]]
    assert all(abs(loss - proxy) < 4 * error + 0.3 for proxy, loss, error in result.checks)


def test_a_drawn_seed_is_reported_and_repeats_the_run():
    first, second = (mlsa.estimate(OPTION, "var", alpha=0.975, rmse=0.1) for _ in range(2))
    assert first.seed != second.seed
    assert mlsa.estimate(OPTION, "var", alpha=0.975, rmse=0.1, seed=first.seed) == first


def test_format_1_still_opens():
    stored = mlsa.Estimate.load(Path(__file__).parents[1] / "stored" / "estimate-format-1.json")
    assert (stored.method, stored.seed, stored.alpha) == ("ml2r", 1, 0.975)
    assert stored.interval[0] < stored.value < stored.interval[1] and len(stored.levels) > 1
    assert stored.checks == () and mlsa.Estimate.from_json(stored.to_json()) == stored


def test_format_2_still_opens():
    stored = mlsa.Estimate.load(Path(__file__).parents[1] / "stored" / "estimate-format-2.json")
    assert stored.method == "proxy" and len(stored.checks) > 1 and stored.worst.empty
    assert mlsa.Estimate.from_json(stored.to_json()) == stored


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format_version": 99}', "newer mlsa"),
        ('{"format_ver', "not a result"),
        ("[]", "not a result"),
        ('{"format_version": 1}', "lacks 'interval'"),
    ],
)
def test_a_file_that_cannot_be_read_is_named(tmp_path, text, message):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(ValueError, match=rf"bad\.json.*{message}"):
        mlsa.Estimate.load(tmp_path / "bad.json")
