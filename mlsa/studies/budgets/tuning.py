"""Tuning a scheme in advance: a walk over its grid, by the real error of runs made for that."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from mlsa.studies.budgets.schemes import Budget, Scheme, Setting

_STEPS = {"k": 2, "odds": 3, "factor": 3, "confidence": 3}  # factors; the other fields move by 1
_LEADERS, _FINAL_BATCHES = 3, 3

Error = Callable[[Setting, int], float]  # of a setting, over so many batches of runs


def neighbours(scheme: Scheme, setting: Setting) -> Iterator[Setting]:
    """A level more is tried both above the finest and below the coarsest."""
    for sign in (1, -1):
        for field in scheme.fields:
            if field in ("odds", "confidence") and setting.depth == 1:
                continue
            old = getattr(setting, field)
            new = old * _STEPS[field] ** sign if field in _STEPS else old + sign
            yield replace(setting, **{field: type(old)(new)})
        if "depth" in scheme.fields:
            yield replace(setting, depth=setting.depth + sign, k=int(setting.k * 2.0**-sign))


def is_valid(scheme: Scheme, setting: Setting, budget: Budget) -> bool:
    return min(setting.k, setting.depth, setting.first + 1) > 0 and scheme.fits(setting, budget)


def starts(scheme: Scheme, budget: Budget) -> list[Setting]:
    """One level, and several, have basins of their own."""
    k = scheme.first_k(budget.total)
    found = [Setting(k)]
    if "depth" in scheme.fields:
        found += [Setting(k // 2, 2)]
    if "confidence" in scheme.fields:  # two levels may gain only with far fewer refinements
        found += [Setting(k // 2, 2, confidence=1 / 9)]
    if "first" in scheme.fields:
        found += [Setting(k // 8, 2, first=2)]
    return [setting for setting in found if is_valid(scheme, setting, budget)] or [Setting(1)]


def best_setting(scheme: Scheme, budget: Budget, error: Error, most: int) -> Setting:
    """Walk in K from each start, then in every field from the best, until `most` were tried.

    The luckiest of many noisy errors is seldom the best, so the leaders then get further runs.
    """
    tried: dict[Setting, float] = {}

    def walk(best: Setting, own: Scheme) -> Setting:
        """To the first better neighbour, for as long as there is one."""
        tried[best] = tried.get(best) or error(best, 1)
        while len(tried) < most:
            new = (one for one in neighbours(own, best) if one not in tried)
            step = next((one for one in new if is_valid(scheme, one, budget)), None)
            if step is None:
                break
            tried[step] = error(step, 1)
            best = step if tried[step] < tried[best] else best
        return best

    ends = [walk(start, replace(scheme, fields=("k",))) for start in starts(scheme, budget)[:most]]
    walk(min(ends, key=tried.__getitem__), scheme)
    leaders = sorted(tried, key=tried.__getitem__)[:_LEADERS]
    return min(leaders, key=lambda setting: error(setting, _FINAL_BATCHES))
