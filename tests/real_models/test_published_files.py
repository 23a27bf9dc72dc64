"""Files as data publishers, pandas and spreadsheets write them."""

import contextlib
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mlsa

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAYS = pd.bdate_range("2021-03-01", periods=12, name="Date")
MOVES = pd.DataFrame(np.random.default_rng(1).normal(size=(12, 2)).round(3), DAYS, ["oil", "gas"])
BODY = MOVES.to_csv(header=False)
PATHS = pd.DataFrame(
    np.arange(24.0).reshape(12, 2) / 8,
    pd.MultiIndex.from_product([[1, 2, 3], [0, 1, 2, 3]], names=["scenario", "time"]),
    ["oil", "gas"],
)


def written(write, **options):
    write(file := io.BytesIO(), **options)
    return file.getvalue()


def assert_holds(table, expected):
    assert (
        list(table) == list(expected) and table.to_numpy().tolist() == expected.to_numpy().tolist()
    )


def with_cells(text, rows=(0, 5)):
    cells = MOVES.astype(object)
    cells.iloc[list(rows), 1] = text
    return cells.to_csv(), MOVES.drop(DAYS[list(rows)])


@pytest.mark.parametrize("code", ["-99.99", "-999", "9999", "-9999.9", "1e+30"])
def test_a_code_for_a_missing_number_is_named_and_can_be_dropped(read, code):
    content, kept = with_cells(code)
    with pytest.warns(UserWarning, match=rf"'gas' has {re.escape(code)} in 2 row.*missing='drop'"):
        assert len(read(content)) == 12
    with contextlib.nullcontext() if code[0] == "-" else pytest.warns(match="left out"):
        assert_holds(read(content, missing="drop"), kept)
    assert_holds(read(content, columns="oil"), MOVES[["oil"]])


def test_a_price_that_happens_to_look_like_a_code_is_kept(read):
    assert read("bond\n99.5\n99.99\n98.75\n99.1\n", missing="drop")["bond"].max() == 99.99


@pytest.mark.parametrize("text", ["", ".", "NA", "ND", "Bank holiday"])
@pytest.mark.parametrize("columns", [["gas"], ["oil", "gas"]])
def test_holidays_are_dropped_on_request(read, text, columns):
    cells = MOVES[columns].astype(object)
    cells.iloc[[0, 5]] = text
    with pytest.raises(ValueError, match=r"row 2, column.*missing='drop'"):
        read(cells.to_csv())
    assert_holds(read(cells.to_csv(), missing="drop"), MOVES[columns].drop(DAYS[[0, 5]]))


def test_a_misspelt_number_is_never_dropped(read):
    with pytest.raises(ValueError, match=r"row 7.*'1\.2x'"):
        read(with_cells("1.2x", [5])[0], missing="drop")


def test_a_long_table_drops_a_step_that_all_lack_and_a_scenario_with_a_hole(read):
    holes = PATHS.copy()
    holes.iloc[[1, 5, 9, 6], 0] = np.nan
    table = read(holes.to_csv(), by="scenario", time="time", missing="drop")
    assert_holds(table, PATHS.drop(2, level=0).drop(1, level=1))


def test_columns_come_in_the_order_asked_for(read):
    content = MOVES.assign(note="1.5 EUR").to_csv()
    table = read(content, columns=["gas", "oil"])
    assert_holds(table, MOVES[["gas", "oil"]])
    assert table.index[0] == "2021-03-01"
    with pytest.raises(ValueError, match="did you mean 'gas'"):
        read(content, columns=["gaz"])


def test_an_empty_column_is_left_out(read):
    with pytest.warns(UserWarning, match="'netting' is empty"):
        assert_holds(read(MOVES.assign(netting="").to_csv()), MOVES)


@pytest.mark.parametrize("cell", ["75bp", "75 bps", "-5y", "12k", "USD 75"])
def test_whole_numbers_with_a_unit_are_no_labels(read, cell):
    with pytest.raises(ValueError, match=rf"column 'spread': '{cell}'.*unit"):
        read(MOVES.assign(spread=cell).to_csv())
    assert_holds(read(MOVES.assign(tenor="10Y").to_csv()), MOVES)


@pytest.mark.parametrize("rows", [12, 7])
def test_totals_stacked_on_their_parts_are_named(read, rows):
    frame = pd.concat({"All": MOVES, "Rates": MOVES[:rows] / 2}, names=["Book"])
    content = frame.reset_index().assign(To=lambda one: one["Date"]).to_csv(index=False)
    with pytest.warns(UserWarning, match="subtotals") if rows < 12 else pytest.raises(ValueError):
        read(content)
    assert_holds(read(content, labels=["Book", "Date", "To"]).loc["All"], MOVES)


def test_repeated_dates_are_named(read):
    with pytest.warns(UserWarning, match="3 rows repeat an earlier 'Date'"):
        read(pd.concat([MOVES, MOVES[:3]]).to_csv())


@pytest.mark.parametrize("order", [["Date", "asset"], ["asset", "Date"]])
def test_the_advice_for_dates_by_assets_makes_each_date_a_scenario(read, order):
    content = MOVES.rename_axis(columns="asset").stack().reorder_levels(order).sort_index()
    with pytest.raises(ValueError, match="pivot") as caught:
        read(content.rename("move").to_csv())
    by, time = re.search(r"by='(\w+)', time='(\w+)'", str(caught.value)).groups()
    table = read(content.rename("move").to_csv(), by=by, time=time)
    model = mlsa.Model(lambda y, z: y["move"].sum(axis=0), inner_dim=0, scenarios=table)
    assert mlsa.estimate(model, "var", alpha=0.95, budget=1e3).value == MOVES.sum(axis=1).max()


TWO_LEVELS = pd.concat({"Close": MOVES, "Open": 2 * MOVES}, axis=1, names=["Price", "Ticker"])


@pytest.mark.parametrize("content", [TWO_LEVELS.to_csv(), written(TWO_LEVELS.to_excel)], ids=type)
def test_two_header_rows_are_joined(read, content):
    table = read(content)
    assert_holds(table, TWO_LEVELS.set_axis(map(" ".join, TWO_LEVELS), axis=1))
    assert table.index.name == "Date"


@pytest.mark.parametrize("index", [pd.RangeIndex(12), pd.RangeIndex(1, 13, name="Scenario")])
@pytest.mark.parametrize("tenors", [["1Y", "5Y"], [1, 5]])
def test_two_header_rows_over_numbered_scenarios(read, index, tenors):
    frame = TWO_LEVELS.set_axis(pd.MultiIndex.from_product([["EUR", "USD"], tenors]), axis=1)
    joined = frame.set_axis([f"{upper} {lower}" for upper, lower in frame], axis=1)
    for content in (frame.set_axis(index).to_csv(), written(frame.set_axis(index).to_excel)):
        assert_holds(read(content), joined)


@pytest.mark.parametrize("row", ["Crash,75bp,20bp", "Crash,,", "Crash,,-9.5"])
def test_a_faulty_scenario_is_not_taken_for_a_note(read, row):
    rest = "".join(f"S{i},0.{i},1.{i}\n" for i in range(1, 7))
    with pytest.raises(ValueError, match="row 3, column 'a'"):
        read(f"Scenario,a,b\nBase,0.1,0.2\n{row}\n{rest}")


def test_a_first_scenario_that_lacks_most_numbers_is_reported(read):
    with pytest.raises(ValueError, match="row 2, column 'a'"):
        read("Scenario,a,b,c\nS1,,,1.5\n" + "".join(f"S{i},0.{i},1.{i},2.5\n" for i in range(2, 8)))


def test_dropping_and_choosing_switch_off_no_check(read):
    with pytest.raises(ValueError, match="by='scenario', time='time'"):
        read(PATHS.to_csv(), columns="oil")
    with pytest.raises(ValueError, match="several tables"):
        read(MOVES.to_csv() + "\n" + MOVES.add_prefix("x").to_csv(), missing="drop")
    with pytest.raises(ValueError, match="'Total'"):
        read(MOVES.to_csv() + "Total,1,2\nSource: x\n", missing="drop")
    assert_holds(read(MOVES.to_csv() + "\nCopyright 2021\n", missing="drop"), MOVES)


NOTES = "Title,Crude oil,Natural gas\nUnit:,percent,percent\nMultiplier:,1,1\nCurrency:,NA,NA\n"


def test_a_block_of_notes_is_skipped(read):
    assert_holds(read(NOTES + "Day,oil,gas\n" + BODY), MOVES)
    titled = MOVES.set_axis(["Crude oil", "Natural gas"], axis=1)
    assert_holds(read(NOTES + BODY), titled)
    with pytest.raises(ValueError, match=r"line 1 or 5.*header="):
        read(NOTES + "Code,oil,gas\n" + BODY)
    assert_holds(read(NOTES + "Code,oil,gas\n" + BODY, header=1), titled)
    assert_holds(read(NOTES + "Code,oil,gas\n" + BODY, header=5), MOVES)


@pytest.mark.parametrize("rows", [12, 900])
def test_one_of_two_tables_is_chosen_by_its_header(read, rows):
    first = pd.DataFrame({"a": np.arange(rows) / 8}, pd.date_range("2000", periods=rows))
    content = f"Daily\n\n{first.to_csv()}\n Other, in percent\n{MOVES.to_csv()}\nCopyright 2021\n"
    with pytest.raises(ValueError, match=rf"several tables.* lines 3, {rows + 6}; pass header="):
        read(content)
    assert_holds(read(content, header=3), first)
    assert_holds(read(content, header=rows + 6), MOVES)


def test_parquet(read):
    table = read(written(MOVES.to_parquet))
    assert_holds(table, MOVES)
    assert table.index[1] == "2021-03-02"
    assert read(written(PATHS.to_parquet), by="scenario", time="time").equals(PATHS)
    with pytest.raises(ValueError, match="by='scenario', time='time'"):
        read(written(PATHS.reset_index().to_parquet))
    with pytest.raises(ValueError, match="Parquet file that cannot be read"):
        read(written(MOVES.to_parquet)[:-20])


@pytest.mark.slow
def test_7000_columns(read):
    wide = pd.DataFrame(np.random.default_rng(1).normal(size=(4, 7000))).add_prefix("f")
    assert_holds(read(wide.to_csv(index=False)), wide)


def test_merged_cells_repeat_their_label(read):
    with pytest.raises(ValueError, match="by='scenario', time='time'"):
        read(written(PATHS.to_excel))
    assert read(written(PATHS.to_excel), by="scenario", time="time").equals(PATHS)


def workbook(result=None, hidden=False):
    """Two columns and their sum as a formula, which has this stored `result`."""
    book = openpyxl.Workbook()
    for sheet in [book.active, *[book.create_sheet("inputs")] * hidden]:
        for row in [["oil", "gas"], *MOVES.to_numpy().tolist()]:
            sheet.append(row)
        sheet.sheet_state = "hidden" if sheet.title == "inputs" else "visible"
    book.active["C1"] = "sum"
    for line in range(2, 14):
        book.active[f"C{line}"] = f"=A{line}+B{line}"
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(written(book.save))) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            stored = b"<v/>" if result is None else b"<v>%g</v>" % result
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", stored, old.read(name)))
    return file.getvalue()


@pytest.mark.parametrize("result", [None, 0])
@pytest.mark.parametrize("hidden", [False, True])
def test_formulas_that_were_never_calculated_are_refused(read, result, hidden):
    with pytest.raises(ValueError, match=r"12 formula.* never calculated, the first in C2"):
        read(workbook(result, hidden))


def test_a_hidden_sheet_is_read_only_on_request(read):
    assert_holds(read(workbook(1.5, hidden=True)), MOVES.assign(sum=1.5))
    assert_holds(read(workbook(1.5, hidden=True), sheet="inputs"), MOVES)


def exact_var(losses, weights, alpha):
    model = mlsa.Model(lambda y, z: y[0], inner_dim=0, scenarios=np.array(losses), weights=weights)
    return mlsa.estimate(model, "var", alpha=alpha, budget=1e3).value


def test_probabilities_that_fall_short_of_1_are_named():
    with pytest.warns(UserWarning, match=r"sum to 0\.3.*the weight 0\.7"):
        exact_var([5, 10, 20], [0.1] * 3, 0.75)
    assert exact_var([0, 5, 10, 20], [0.7, 0.1, 0.1, 0.1], 0.75) == 5


@pytest.mark.parametrize("weights", [[0.7, 0.2, 0.095, 0.005], [1 / 3, 1 / 6, 0.4, 0.1]])
def test_weights_in_single_precision_reach_their_level(weights):
    for index, alpha in enumerate(np.cumsum(weights)[:-1]):
        assert exact_var([0, 1, 2, 3], np.float32(weights), alpha) == index


def test_a_long_table_is_kept_contiguous():
    model = mlsa.Model(lambda y, z: y["oil"][-1], inner_dim=0, scenarios=PATHS)
    assert model._table.values.flags.c_contiguous
