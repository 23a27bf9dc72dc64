import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import pytest

import mlsa
from mlsa.cases import NAMES
from mlsa.sampling.sampler import Sampler

PARAMETERS = {
    "option": {"horizon": 0.1},
    "swap": {"periods": 7},
    "bachelier-swap": {"volatility": 0.3},
    "hedged-option": {"horizon": 0.3},
    "life-insurance": {"years": 3},
    "option-book": {"assets": 2, "reference_sets": 2},
    "maturity-guarantee": {"guarantee": 100},
    "barrier-puts": {"volatility": 0.3},
    "barrier-calls": {"assets": 1, "steps": 4},
    "straddle": {"strike": 100},
    "book300": {"parts": True, "reference_sets": 2},
    "hedged-annuity": {"alpha": 0.9, "reference_sets": 2},
}
COPIES = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda case: pickle.loads(pickle.dumps(case)),
}
every_copy = pytest.mark.parametrize("duplicate", COPIES.values(), ids=COPIES)


def bits(case):
    sampler, source = Sampler(case), mlsa.Stream(1).source()
    means = sampler.means(sampler.scenarios(50, source), 4, source)
    is_dear = case.outer_dim > 100  # its reference takes seconds
    return means.tobytes(), source.cost, case.alpha if is_dear else case.exact_var(), repr(case)


@every_copy
@pytest.mark.parametrize("name", NAMES)
def test_a_copy_gives_the_same_bits(name, duplicate):
    case = mlsa.case(name, outer_cost=3, **PARAMETERS[name])
    assert (
        bits(duplicate(duplicate(case))) == bits(case) != bits(mlsa.case(name, **PARAMETERS[name]))
    )


@every_copy
def test_a_copy_keeps_changed_attributes_and_is_its_own(duplicate):
    case = mlsa.case("option", horizon=0.1)
    case.alpha, case.name, case.exact_loss, case.notes = 0.9, "mine", None, ["a"]
    case.parameters["horizon"] = 0.7  # only a label: the model was built with 0.1
    twin = duplicate(duplicate(case))
    assert (twin.alpha, twin.name, twin.exact_loss, twin.notes) == (0.9, "mine", None, ["a"])
    assert bits(twin) == bits(case)
    assert (twin.notes is case.notes) == (duplicate is copy.copy)
    twin.outer_cost = 5
    assert case.outer_cost == 0


def test_a_case_travels_to_a_new_process():
    case = mlsa.case("swap", periods=7, outer_cost=3)
    options = {"step_size": mlsa.StepSize(50), "start": 200, "seed": 1}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = pool.submit(mlsa.nested_sa, case, 0.85, 1000, 4, **options).result()
    here = mlsa.nested_sa(case, 0.85, 1000, 4, **options)
    assert (there.var, there.es, there.cost) == (here.var, here.es, 7000)
