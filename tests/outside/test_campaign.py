"""`Campaign`, against a grid whose loss is known."""

import json
from pathlib import Path

import grids
import numpy as np
import pandas as pd
import pytest
from grids import campaign, failed_checks, finished, results

import mlsa

STORED = Path(__file__).parents[1] / "stored"
TRUTH = grids.truths(grids.exact(grids.table()))
QUIET = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def plain():
    return finished(campaign()).report()


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [2, 3])
def test_intervals_hold_and_are_as_narrow_as_the_budget_allows(rounds):
    reports = [finished(campaign(rounds=rounds, seed=seed)).report() for seed in range(16)]
    grids.assert_covers(reports, TRUTH)
    # Equal calls on every row would leave each with an error of about 1.
    assert np.median([one.lines[-1].rmse for one in reports]) < 0.15
    assert all(3.6e4 < one.cost <= 4e4 for one in reports)


@pytest.mark.parametrize("rounds", [2, 3, 5, 9])
def test_it_takes_the_rounds_asked_for_and_counts_what_it_asks(rounds):
    one, asked = campaign(rounds=rounds, min_paths=12), []
    while not one.done:
        asked.append(one.ask())
        one.tell(results(asked[-1]))
    calls = pd.concat(asked)
    assert len(asked) == rounds and one.ask().empty
    assert list(calls) == ["call", "row", "paths", "seed", "equity", "rates", "lapse"]
    assert calls["call"].is_unique and calls["seed"].is_unique and calls["paths"].min() >= 12
    assert np.array_equal(calls.iloc[:, 4:], grids.table().iloc[calls["row"]])
    assert one.report().cost == (calls["paths"] + 5).sum()


def test_the_answer_so_far_is_flagged_until_fresh_samples_check_it():
    one = campaign()
    with pytest.raises(ValueError, match=r"no answer yet\. Round 1 of 3"):
        one.report()
    one.tell(results(one.ask()))
    with pytest.warns(RuntimeWarning, match="no fresh samples"):
        early = one.report()
    assert np.isinf(early.table[["low", "high"]]).all(axis=None)
    assert early.table["value"].to_numpy() == pytest.approx(TRUTH, abs=1)
    assert "Round 2 of 3" in repr(one) and "No fresh samples" in early.to_html()
    one.tell(results(one.ask()))
    assert one.report().converged and not one.done


@QUIET
def test_order_pieces_and_a_file_between_them_change_nothing(plain, tmp_path):
    one = campaign()
    while not one.done:
        told = results(one.ask()).sample(frac=1, random_state=1)
        for piece in (told[:7], [told[7:50], told[50:60].rename(columns=str.upper)], told[60:]):
            one.tell(piece)
            one.save(tmp_path / "state")
            one = mlsa.Campaign.load(tmp_path / "state")
    assert one.report() == plain


def test_stated_errors_are_checked_and_change_no_number(plain):
    def scaled(calls):
        return results(calls).eval("stderr = stderr / 3")

    without = finished(campaign(), lambda calls: results(calls).drop(columns="stderr")).report()
    wrong = finished(campaign(), scaled).report()
    assert without.lines == wrong.lines == plain.lines
    assert set(failed_checks(wrong)) - set(failed_checks(plain)) == {
        "The stated standard errors are right"
    }


def spoiled(told, column, value):
    told = told.astype({column: object})
    told.loc[3, column] = value
    return told


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda told: spoiled(told, "loss", "#N/A"), r"{call} \('#N/A'\)"),
        (lambda told: spoiled(told, "loss", None), r"{call} \(empty\)"),
        (lambda told: spoiled(told, "loss", np.inf), "{call}"),
        (lambda told: spoiled(told, "loss", True), "{call}"),
        (lambda told: spoiled(told, "loss", -9999), "{call}"),
        (lambda told: spoiled(told, "loss", 9_999_999), "{call}"),
        (lambda told: spoiled(told, "loss", np.finfo(float).max), "{call}"),
        (lambda told: spoiled(told, "stderr", -1), "{call} is negative"),
        (lambda told: spoiled(told, "call", 77), "'77', foreign"),
        (lambda told: spoiled(told, "call", "total"), "'total', foreign"),
        (lambda told: results(campaign(seed=2).ask()), "foreign"),
        (lambda told: pd.concat([told, spoiled(told, "loss", 0)]), "{call} are repeated"),
        (lambda told: told.assign(paths=1), "asked with the paths"),
        (lambda told: told.drop(columns="loss"), "no column 'loss'"),
        (lambda told: pd.concat([told, told["loss"]], axis=1), "two columns named 'loss'"),
    ],
)
def test_a_faulty_result_is_named_and_nothing_changes(spoil, message):
    one = campaign()
    calls = one.ask()
    with pytest.raises(ValueError, match=message.format(call=calls["call"][3])):
        one.tell(spoil(results(calls)))
    assert one.ask().equals(calls)


def test_missing_repeated_and_late_results_are_named(plain):
    one = campaign()
    told = results(one.ask())
    with pytest.warns(UserWarning, match=f"1 of .* missing: {told['call'][3]}"):
        one.tell(told.drop(3))
    assert list(one.ask()["call"]) == [told["call"][3]]
    with pytest.warns(UserWarning, match=f"repeated result.* of {told['call'][2]} count once"):
        one.tell(told[2:4])
    assert finished(one).report() == plain

    one = campaign()
    with pytest.warns(UserWarning, match="goes on without them"):
        one.tell(told.drop(3), missing="drop")
    for again in ([], told[3:4]):  # the same command twice must not drop a round that never ran
        with pytest.raises(ValueError, match="no result at all"):
            one.tell(again, missing="drop")
    assert finished(one).report().details["failed_calls"] == 1
    one.tell(told[3:4])
    assert one.report().details["failed_calls"] == 0


@QUIET
def test_a_wrong_result_of_a_closed_round_can_be_corrected():
    one = campaign(rounds=2)
    one.tell(results(one.ask()))
    right, twin = results(one.ask()), finished(campaign(rounds=2))
    with pytest.raises(ValueError, match=r"\('1\.5 EUR'\)"):
        one.tell(spoiled(right, "loss", "1.5 EUR"), missing="drop")
    one.tell(spoiled(right, "loss", 25.0))
    one.tell(right[3:4], overwrite=True)
    assert one.report() == twin.report()


def test_two_models_on_one_seed_have_other_calls_after_the_first_round():
    first, second = campaign(), campaign()
    first.tell(results(first.ask()))
    second.tell(results(second.ask()).eval("loss = -loss"))
    with pytest.raises(ValueError, match="foreign"):
        first.tell(results(second.ask()))


@pytest.mark.slow
@QUIET
@pytest.mark.filterwarnings("ignore:many calls failed")
def test_it_goes_on_without_calls_that_failed_by_chance():
    def unreliable(calls):
        return results(calls).assign(loss=lambda x: x["loss"].mask(calls["seed"] % 5 == 0))

    reports = [
        finished(campaign(seed=seed), unreliable, missing="drop").report() for seed in range(16)
    ]
    grids.assert_covers(reports, TRUTH)
    failed, calls = (reports[0].details[key] for key in ("failed_calls", "calls"))
    assert abs(failed - calls / 5) < 4 * np.sqrt(calls * 0.16)
    assert f"{failed} failed call(s)" in repr(reports[0])
    assert "Every call has a result" in failed_checks(reports[0])


@QUIET
def test_a_model_that_fails_in_the_tail_is_flagged():
    one = finished(campaign(), lambda calls: results(calls).query("loss < 7.5"), missing="drop")
    with pytest.warns(RuntimeWarning, match="many calls failed"):
        assert one.report().lines[-1].warning
    with pytest.raises(ValueError, match="at least 20 scenarios"):
        campaign().tell(results(campaign().ask()[:5]), missing="drop")
    worst = np.argsort(grids.exact(grids.table()))[-2:]
    one = finished(campaign(), lambda x: results(x[~x["row"].isin(worst)]), missing="drop")
    with pytest.warns(RuntimeWarning, match="many calls failed"):
        assert one.report().lines[2].warning  # the ES at 70%, of which they are a small part


def test_a_model_that_ignores_its_seed_or_is_biased_at_few_paths_is_flagged():
    def seeded_by_round(calls):
        return results(calls.assign(seed=calls["row"] + calls["seed"].max()))

    same_seed = finished(campaign(), seeded_by_round)
    with pytest.warns(RuntimeWarning, match="different seeds gave the same loss"):
        assert "The model follows its seed" in failed_checks(same_seed.report())

    def biased(calls):
        return results(calls).assign(loss=lambda x: x["loss"] + 60 / calls["paths"])

    with pytest.warns(RuntimeWarning, match="biased at few paths"):
        assert "The model has no bias at few paths" in failed_checks(
            finished(campaign(), biased).report()
        )


def test_a_model_without_noise_says_so_by_its_errors():
    one = finished(campaign(), lambda calls: calls.assign(loss=grids.exact(calls), stderr=0))
    table = one.report().table
    assert table["converged"].all() and (abs(table["value"] - TRUTH) < 4 * table["rmse"]).all()


def test_parts_give_contributions_and_an_echoed_factor_is_no_result():
    def by_part(calls):
        told = results(calls)
        return told.assign(lapse=0.3 * calls["lapse"], rest=told["loss"] - 0.3 * calls["lapse"])

    one = campaign(parts=["lapse", "rest"])
    with pytest.raises(ValueError, match="holds the risk factor"):
        one.tell(one.ask().assign(rest=1.0))
    found = finished(one, by_part).report().parts[-2]
    true = 0.3 * grids.table()["lapse"][np.argsort(grids.exact(grids.table()))[-20:]].mean()
    assert abs(found.value - true) < found.high - found.low < 0.5


def test_weights_labels_and_paths_over_time_survive_the_file(tmp_path):
    days = pd.date_range("2020-01-01", periods=400, name="row")
    levels = np.random.default_rng(1).standard_normal((400, 3)).cumsum(axis=1)
    paths = pd.DataFrame({"x": levels.ravel()}, pd.MultiIndex.from_product([days, [0, 1, 2]]))
    weights = np.arange(400) % 2
    campaign(scenarios=paths, weights=weights, alphas=0.9).save(tmp_path / "state")
    one = mlsa.Campaign.load(tmp_path / "state")
    calls = one.ask()
    assert list(calls)[4:] == ["label row", "x[0]", "x[1]", "x[2]"] and (calls["row"] % 2).all()
    assert (calls["label row"] == days[calls["row"]]).all()

    def last_level(calls):
        return results(calls.assign(equity=-99, rates=0, lapse=calls["x[2]"] / 0.3))

    report = finished(one, last_level).report()
    assert report.losses.index.equals(days) and report.losses["loss"][::2].isna().all()
    assert (
        abs(report.lines[-1].value - np.sort(levels[1::2, 2])[-20:].mean())
        < 4 * report.lines[-1].rmse
    )


@pytest.mark.slow
def test_one_round_corrects_a_biased_fitting_set():
    fitting = 1.5 * grids.table(4000, seed=1)
    noise = grids.NOISE / np.sqrt(2) * np.random.default_rng(2).standard_normal(4000)
    fitting["loss"] = 0.8 * grids.exact(fitting) + 0.3 * fitting["lapse"] - 2 + noise
    reports = []
    for seed in range(16):
        one = campaign(fitting=fitting, seed=seed)
        one.tell(results(one.ask()))
        assert one.done
        reports.append(one.report())
    grids.assert_covers(reports, TRUTH)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rounds": 1}, "rounds must be at least 2"),
        ({"rounds": 10}, "rounds must be at most 9"),
        ({"budget": 100}, "budget must be at least"),
        ({"alphas": 99.5}, "write 0.995"),
        ({"scenarios": grids.table().assign(Seed=1.0)}, "'Seed' has the name of a column"),
        ({"parts": ["call"]}, "'call' has the name of a column"),
        ({"fitting": grids.table()}, "no column 'loss' in fitting"),
        ({"fitting": grids.table().assign(loss=1).drop(columns="rates")}, "risk factor 'rates'"),
    ],
)
def test_bad_terms_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        campaign(**options)


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    campaign().save(path := tmp_path / "state")
    text = path.read_text()
    for changed, message in (
        (text[:-100], "not a campaign"),
        (text.replace('"min_paths": 2', '"min_paths": 3'), "damaged or edited"),
        (json.dumps(json.loads(text) | {"campaign_format": 2}), "needs a newer mlsa"),
    ):
        path.write_text(changed)
        with pytest.raises(ValueError, match=message):
            mlsa.Campaign.load(path)


def test_a_campaign_of_format_1_goes_on():
    """It was stored in its last round, with ten of that round's results told."""
    one = mlsa.Campaign.load(STORED / "campaign-format-1.json")
    assert "Round 3 of 3" in repr(one)
    table = finished(one).report().table
    truth = grids.truths(grids.exact(grids.table(200)), [0.9])
    assert (abs(table["value"] - truth) < 4 * table["rmse"]).all() and table["rmse"].max() < 0.5
