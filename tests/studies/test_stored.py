"""Stored results open, in this format and in the earlier one."""

import pytest
from pipeline import FORMAT_1, data, fresh_clone

import mlsa


def test_load_results_gives_checked_tables(tmp_path):
    tables = mlsa.load_results("mlsa", out=str(fresh_clone(FORMAT_1, tmp_path)))
    assert len(tables["complexity"]) == 72 and len(tables["complexity-plans"]) == 24
    assert tables["exact"]["var"][0] == pytest.approx(mlsa.case("option").exact_var())
    path = data(tmp_path, "mlsa") / "bias.csv"
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ValueError, match=r"bias\.csv is truncated or was edited"):
        mlsa.load_results("mlsa", out=tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("mlsaa",), "did you mean"), (("mlsa", "big"), "unknown scale"), (("clt",), "no results")],
)
def test_load_results_names_a_mistake(arguments, message):
    with pytest.raises(ValueError, match=message):
        mlsa.load_results(*arguments, out=FORMAT_1)
