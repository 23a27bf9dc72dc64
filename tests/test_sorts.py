"""NumPy's default sorts order equal values differently on each kind of CPU, so we use none."""

import ast
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import mlsa
from mlsa.estimation.classic.pilot.scenarios import _lowest


def test_every_sort_that_returns_an_order_is_stable():
    unstable = [
        f"{path}:{call.lineno}"
        for path in Path(mlsa.__file__).parent.rglob("*.py")
        for call in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(call, ast.Call)
        and getattr(call.func, "attr", "") in ("argsort", "argpartition", "sort_values")
        and "kind='stable'" not in map(ast.unparse, call.keywords)
    ]
    assert unstable == []


@given(st.lists(st.integers(0, 3), max_size=40), st.data())
def test_the_pilot_picks_as_a_stable_sort_would(values, data):
    values, count = np.array(values, float), data.draw(st.integers(0, len(values)))
    assert _lowest(values, count).tolist() == sorted(np.argsort(values, kind="stable")[:count])
