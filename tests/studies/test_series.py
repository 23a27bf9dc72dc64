import sys

from mlsa.studies.pipeline import series


def test_a_run_that_imports_a_module_is_timed_again(monkeypatch):
    calls = []

    def run(model, values, stream):
        monkeypatch.setitem(sys.modules, "loaded_on_first_use", sys)
        calls.append(stream)
        return {"call": len(calls)}

    monkeypatch.setattr(series, "exact_values", run)
    described = {"run": "", "model": "option", "parameters": {}, "table": "exact"}
    point = {"labels": {"case": "option"}, "inputs": {}}
    rows = [series.run_point("league", 1, described, point, number)[0] for number in range(2)]
    assert [row["call"] for row in rows] == [2, 3] and str(calls[0]) == str(calls[1])
