import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlsa
from mlsa.scenario_files.numbers import to_number

CLEAN = """Date,Scenario,Curve/EUR/0,Équité
01/09/2016,1,1.00013288,1234.5
02/09/2016,2,0.5,-1250000.25
06/09/2016,3,-2e-05,17
"""
NUMBERS = [[1.00013288, 1234.5], [0.5, -1250000.25], [-2e-05, 17]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
LONG = "Scen,TIME,rate\n" + "".join(f"{s},{t},{s + t / 8}\n" for s in (2, 1, 3) for t in (10, 0, 2))


SAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": GERMAN,
    "grouped by points": GERMAN.replace("1234", "1.234").replace("1250000", "1.250.000"),
    "grouped by spaces": GERMAN.replace("1234", "1\u00a0234").replace("1250000", "1 250 000"),
    "grouped by commas": CLEAN.replace("1234.5", '"1,234.50"'),
    "accounting": CLEAN.replace("-1250000.25", '"(1,250,000.25)"').replace(",0.5", ",50%"),
    "titles": "Scenarios of Q3,,,\nRows:,3,,\n,,,\n" + CLEAN,
    "short titles": "Run 7, final\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "units": CLEAN.replace("té\n", "té\n,,%,EUR\n"),
    "remark": GERMAN + "# version;1.2\n",
    "aligned, decimal commas": GERMAN.replace(";", " "),
    "hash": "#" + CLEAN,
    "hint": "sep=;\n" + GERMAN,
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "aligned": CLEAN.replace(",", "   "),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_every_way_of_saving_gives_the_clean_table(read, content):
    table = read(content)
    assert table.to_numpy().tolist() == NUMBERS and list(table) == ["Curve/EUR/0", "Équité"]
    assert table.index.names == ["Date", "Scenario"] and table.index[2] == ("06/09/2016", 3)


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "s.xlsx"
    book.active.append(["notes"])
    sheet = book.create_sheet("Q3")
    for row in [["A title"], [], ["Date", "a", "b"]]:
        sheet.append(row)
    for day, row in zip(pd.date_range("2020-01-01", periods=3), NUMBERS, strict=True):
        sheet.append([day, *row])
    book.save(path)
    table = mlsa.read_scenarios(path)
    assert table.to_numpy().tolist() == NUMBERS and table.index[1] == "2020-01-02"
    book.copy_worksheet(sheet)["B5"] = None
    book.save(path)
    with pytest.raises(ValueError, match="pass sheet="):
        mlsa.read_scenarios(path)
    with pytest.raises(ValueError, match="row 5, column 'a': the cell is empty"):
        mlsa.read_scenarios(path, sheet=2)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("0.5,0.25\n0.1,0.7\n0.3,0.2\n", [0, 1]),
        ("1,0.5,0.25\n2,0.1,0.7\n3,0.3,0.2\n", [0, 1]),
        ("20200102,0.5,0.25\n20200103,0.1,0.7\n20200106,0.3,0.2\n", [0, 1]),
        (",a,b\n0,0.5,0.25\n1,0.1,0.7\n2,0.3,0.2\n", ["a", "b"]),
        ("a,scen_id,b\n0.5,17,0.25\n0.1,4,0.7\n0.3,9,0.2\n", ["a", "b"]),
        ("Time,1,5\n1,0.5,0.25\n2,0.1,0.7\n3,0.3,0.2\n", ["1", "5"]),
        ("TradeDate,a,b\n45000,0.5,0.25\n45001,0.1,0.7\n45004,0.3,0.2\n", ["a", "b"]),
        ("Year,a,b\n1990,0.5,0.25\n1991,0.1,0.7\n1992,0.3,0.2\n", ["a", "b"]),
        ('"a" "b"\n"x" 0.5 0.25\n"y" 0.1 0.7\n"z" 0.3 0.2\n', ["a", "b"]),
        ('"a" "b"\n"1" 0.5 0.25\n"2" 0.1 0.7\n"3" 0.3 0.2\n', ["a", "b"]),
        ("Date,1,10\n2020-01-02,0.5,0.25\n2020-01-03,0.1,0.7\n2020-01-06,0.3,0.2\n", ["1", "10"]),
    ],
)
def test_headers_and_ids_are_told_from_risk_factors(read, content, columns):
    table = read(content)
    assert list(table) == columns and table.to_numpy().tolist() == [
        [0.5, 0.25],
        [0.1, 0.7],
        [0.3, 0.2],
    ]


def test_one_column_with_decimal_commas(read):
    assert read("loss\n1,5\n-2,25\n3,0\n")["loss"].tolist() == [1.5, -2.25, 3]


def test_the_long_layout(read):
    table = read(LONG, by="Scen", time="TIME")
    assert list(table.index[:4]) == [(2, 0), (2, 2), (2, 10), (1, 0)]
    model = mlsa.Model(lambda y, z: y["rate"][-1], inner_dim=0, scenarios=table)
    assert mlsa.estimate(model, "var", alpha=0.5, budget=1e3).value == 2 + 10 / 8


@pytest.mark.parametrize("times", [("2021-01-31", "2020-12-31"), ("01.2021", "12.2020")])
def test_dates_as_times_come_in_their_order(read, times):
    lines = [f"{s},{time},{step}.5\n" for s in (1, 2) for step, time in enumerate(times)]
    assert list(read("s,d,x\n" + "".join(lines), by="s", time="d")["x"]) == [1.5, 0.5] * 2


def test_a_step_that_every_scenario_lacks_is_pointed_out(read):
    with pytest.warns(UserWarning, match="step after t 2"):
        read("s,t,x\n" + "".join(f"{s},{t},0.5\n" for s in "12" for t in "01245"), by="s", time="t")


def test_dates_that_repeat_do_not_make_a_wide_file_long(read):
    table = read(
        "Date,Scenario,a\n" + "".join(f"0{d}/01/2020,{s},0.{d}{s}\n" for d in "12" for s in "12"),
        labels=["Date", "Scenario"],
    )
    assert len(mlsa.Model(lambda y, z: y["a"], inner_dim=0, scenarios=table)._table) == 4


@pytest.mark.parametrize(
    ("content", "message", "settled", "value"),
    [
        ("a;b\n1,234;5\n2,500;7\n", "'1,234' may have.*decimal=", {"decimal": ","}, 1.234),
        ("a\tb\n1.234\t5\n2.500\t7\n", "decimal=", {"decimal": ","}, 1234),
        ("1,2,5\n0.3,0.1,0.2\n0.4,0.1,0.3\n", "header=True", {"header": True}, 0.3),
        ("1,5\n2,75\n7,1\n", "sep=", {"sep": ";"}, 1.5),
        ("eq,rate\nEUR,bp\n0.5,2\n0.7,3\n", "line 1 or 2.*header=", {"header": 1}, 0.5),
        ("Datum;r\n01.2020;1,250\n02.2020;2,500\n", "decimal=", {"decimal": ","}, 1.25),
        ("s,x\n" + "".join(f"{80 + 5 * i},0.5\n" for i in range(9)), "labels=", {"labels": []}, 80),
        (LONG.replace("TIME", "Jahr"), "by='Scen', time='Jahr'", {"labels": "Scen"}, 10),
        ("Net loss\n1 150.25\n2 250.5\n", "sep=", {"sep": ";"}, 1150.25),
        (LONG.partition("\n")[2], "by=0, time=1", {"labels": []}, 2),
        (LONG, "by='Scen', time='TIME'", {"labels": "Scen"}, 10),
    ],
)
def test_what_is_ambiguous_names_the_argument(read, content, message, settled, value):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert read(content, **settled).iloc[0, 0] == value


MANY = "a,b\n" + "0.5,0.25\n" * 700


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN.replace(",0.5,", ",,"), {}, "row 3, column 'Curve/EUR/0': the cell is empty"),
        ("Title\n\n" + CLEAN.replace("1234.5", "n/a"), {}, "row 4, column 'Équité': 'n/a'"),
        ("n/a,0.5\n0.1,0.7\n0.3,0.2\n", {}, "row 1, column 0: 'n/a'"),
        ("a,b\noops,0.5\n0.1,0.7\n0.3,0.2\n", {}, "row 2, column 'a': 'oops'"),
        (CLEAN.replace(",17", ",inf"), {}, "row 4.*not a finite number"),
        (CLEAN.replace(",17", ""), {}, "row 4.*empty"),
        (GERMAN.replace("0,5", "0.5"), {}, "row 3.*with decimal=','"),
        (MANY + "0,5,0,25\n", {}, "row 702 has more cells"),
        (MANY + "0.5,\n", {}, "row 702, column 'b'"),
        (
            "Date,a,b\n2020-01-02,1.5 EUR,1\n2020-01-03,2.5 EUR,2\n",
            {},
            "row 2, column 'a'.*labels=",
        ),
        (
            "DATE,DGS10\n2020-01-01,.\n2020-01-02,1.88\n2020-01-03,1.8\n",
            {},
            "row 2, column 'DGS10'",
        ),
        ("0.5,,\n0.1,0.7,0.2\n0.3,0.2,0.1\n", {}, "row 1, column 1: the cell is empty"),
        (CLEAN + "99.5%,4,1,1\n", {}, "row 5 is a '99.5%'"),
        ("Scen,a\n1,0.5\n2,0.1\n3,0.2\n99.5%,0.5\n", {}, "last row"),
        ("Date,a,b\n2020-01-02,R$ 1.5,1\n2020-01-03,2.5*,2\n", {}, "row 2, column 'a'"),
        (CLEAN + "Total,6,1,1\n", {}, "row 5 is a 'Total'"),
        (CLEAN.replace("Équité", "Curve/EUR/0"), {}, "two columns"),
        (
            LONG.replace("1,2,1.25\n", ""),
            {"by": "Scen", "time": "TIME"},
            "Scen 1 has no row for TIME 2",
        ),
        (LONG + "3,2,0.1\n", {"by": "Scen", "time": "TIME"}, "Scen 3 has 2 rows for TIME 2"),
        (LONG, {"by": "scen", "time": "TIME"}, "unknown column 'scen'.*Scen, TIME"),
        ("", {}, "no numbers"),
        ("a,b\n", {}, "no numbers"),
        (gzip.compress(CLEAN.encode())[:-12], {}, "damaged or cut short"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_faults_are_named_by_row_and_column(read, content, options, message):
    with pytest.raises(ValueError, match=rf"s\.csv: .*{message}"):
        read(content, **options)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_number_reads_back_exactly(x):
    assert to_number(repr(x), ".") == x == to_number(repr(x).replace(".", ","), ",")
    assert to_number(f"{x:,.2f}", ".") == float(f"{x:.2f}")
    assert np.isnan(to_number(f"{x!r}x", "."))
