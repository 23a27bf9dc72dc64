"""The default learner: which terms to offer the regression, and the fitted sum."""

import itertools
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.learners.frame import Frame, choose_frame, curved_direction
from mlsa.estimation.learners.kinks import find_kinks
from mlsa.estimation.learners.ridge import Ridge, fit_ridge
from mlsa.estimation.learners.steps import find_boxes, with_steps
from mlsa.estimation.learners.structure import (
    STANDS_OUT,
    binned_structure,
    rough_rows,
    telling_products,
)
from mlsa.estimation.learners.terms import (
    HIGHEST_DEGREE,
    Box,
    Curve,
    Linear,
    Powers,
    Products,
    Surface,
    Term,
    reads_within,
)
from mlsa.estimation.regression.inputs import relevance
from mlsa.estimation.regression.moments import Moments
from mlsa.estimation.regression.scatter import Scatter

_FEW_INPUTS = 8  # each then has a penalty of its own
_MOST_BENT = 40  # inputs that get powers and products
_WORTH_A_TRY = 1.5  # standard errors: a false alarm costs only time
# The splines' steps in deviations, and their most cells. Each curve's is a third of the one before.
_COARSE, _MEDIUM, _FINE, _SURFACE = (1.5, 8), (0.5, 24), (0.17, 64), (1.0, 8)
_PERFECT = 1e-4  # of the loss's deviation: a pool cannot tell such a fit from a better one
_SURFACE_BINS = 10  # on each of two axes
_BOXES = (2, 6, 24)  # at most, in each of three tries: the first few must settle before the rest
_SITES_PER_TERM = 4  # at least, or the later terms are left out


@dataclass(frozen=True)
class Smooth:
    frame: Frame
    intercept: float
    terms: tuple[tuple[Term, np.ndarray], ...]

    @property
    def kinds(self) -> list[Term]:
        return [term for term, _ in self.terms]

    @property
    def jump(self) -> float:
        boxes = (abs(values[0]) for term, values in self.terms if isinstance(term, Box))
        return float(max(boxes, default=0.0))

    def columns(self, x: np.ndarray) -> np.ndarray:
        """A row for each coefficient, with what it multiplies."""
        bounded, found = (
            self.frame.bounded(x),
            [np.empty((one.size, x.shape[1])) for one in self.kinds],
        )
        for term, out in zip(self.kinds, found, strict=True):
            term.fill(x if isinstance(term, Linear) else bounded, out)
        return np.vstack([*found, np.zeros(x.shape[1])])

    def fits(self, inputs: int) -> bool:
        """Whether its arrays suit each other and so many `inputs`. The kernels do not check."""
        frame, count = self.frame, inputs + len(self.frame.directions)
        return (
            frame.directions.shape[1:] == (inputs,)
            and frame.lows.shape == frame.highs.shape == (count,)
            and all(values.shape == (term.size,) for term, values in self.terms)
            and all(
                reads_within(one, inputs if isinstance(one, Linear) else count)
                for one in self.kinds
            )
        )

    def __call__(self, x: np.ndarray) -> np.ndarray:
        total, bounded = np.zeros(x.shape[1]), self.frame.bounded(x)
        for term, coefficients in self.terms:
            term.add(x if isinstance(term, Linear) else bounded, coefficients, total)
        return total + self.intercept


def fit_smooth(
    x: np.ndarray, in_state: np.ndarray, target: np.ndarray, weights: np.ndarray
) -> Smooth:
    """Each fit's residuals show which terms to add: first a plane, then bends, then details."""
    linear, plane = _fit_plane(x, in_state, target, weights)
    residuals = weights * (target - plane.intercept - plane.coefficients @ x)
    bent = np.arange(len(x))
    if bent.size > _MOST_BENT:
        bent = np.sort(np.argsort(-relevance(x, residuals), kind="stable")[:_MOST_BENT])
    frame = choose_frame(x, [plane.coefficients, curved_direction(x, bent, residuals)], residuals)
    families = [rows for rows in (bent[in_state[bent]], bent[~in_state[bent]]) if rows.size]
    bounded = frame.bounded(x)

    def fitted(terms: list[Term]) -> tuple[Smooth, np.ndarray]:
        found = _fit_terms(x, bounded, frame, terms, target, weights)
        return found, target - found(x)

    base, boxes = [*linear, *_bends(bounded, frame.axes, families)], list[Term]()
    for most in (*_BOXES, 0):
        smooth, left = fitted(base + boxes)
        if weights @ left**2 < _PERFECT**2 * (weights @ (target - target.mean()) ** 2):
            break
        if kinks := _kinks(bounded, frame.axes, target, left, weights):
            smooth, left = fitted(base + boxes + kinks)
        if details := _details(bounded, frame.axes, families, weights * left):
            smooth, left = fitted(smooth.kinds + details)
        # What no spline can follow is a jump. With it in place, the splines start again.
        rows = rough_rows(bounded, np.union1d(frame.axes, bent), weights * left)
        precisions = _precisions(target, left, weights)
        if not (new := find_boxes(bounded, rows, left, precisions, most)):
            break
        boxes = [term for term in smooth.kinds if isinstance(term, Box)] + with_steps(new)
    return smooth


def _fit_terms(
    x: np.ndarray,
    bounded: np.ndarray,
    frame: Frame,
    offered: list[Term],
    target: np.ndarray,
    weights: np.ndarray,
) -> Smooth:
    """With a penalty for each of the terms that the sites can carry. The linear ones come first."""
    linear = sum(isinstance(term, Linear) for term in offered)
    sizes = np.cumsum([term.size for term in offered])
    terms = offered[: max(int(np.searchsorted(sizes, target.size / _SITES_PER_TERM)), linear)]
    places = [slice(*ends) for ends in itertools.pairwise([0, *sizes[: len(terms)]])]

    def fill(sites: slice, out: np.ndarray) -> None:
        within = np.ascontiguousarray(bounded[:, sites])
        for term, place in zip(terms, places, strict=True):
            term.fill(x[:, sites] if isinstance(term, Linear) else within, out[place])

    groups = np.repeat(np.arange(len(terms)), [term.size for term in terms])
    ridge = fit_ridge(Moments.of(fill, groups.size, target, weights), groups, groups < linear)
    fitted = zip(terms, (ridge.coefficients[place] for place in places), strict=True)
    used = tuple((term, values) for term, values in fitted if values.any())
    return Smooth(frame, ridge.intercept, used)


def _fit_plane(
    x: np.ndarray, in_state: np.ndarray, target: np.ndarray, weights: np.ndarray
) -> tuple[list[Term], Ridge]:
    """Inputs that stand out get a penalty apart, so that many idle ones cannot shrink them."""
    moments = Moments.of(lambda sites, out: np.copyto(out, x[:, sites]), len(x), target, weights)
    groups, lasting = np.arange(len(x)), np.ones(len(x), bool)
    if len(x) > _FEW_INPUTS:
        first = fit_ridge(moments, in_state.astype(int), lasting)
        groups = in_state + 2 * (np.abs(first.coefficients) > STANDS_OUT * first.errors)
    terms: list[Term] = [Linear(np.flatnonzero(groups == group)) for group in np.unique(groups)]
    return terms, fit_ridge(moments, groups, lasting)


def _bends(x: np.ndarray, axes: tuple[int, ...], families: list[np.ndarray]) -> list[Term]:
    """The smooth terms, the most useful first. The first family is the state, if there is one."""
    terms: list[Term] = [Powers(np.array([axis]), 2) for axis in axes]
    terms += [Curve.over(x, axis, *_COARSE) for axis in axes] + [Curve.over(x, axes[0], *_MEDIUM)]
    if sum(map(len, families)) > 2 or len(axes) > 1:
        main = families[0]
        terms += [Powers(main, 2), Products(np.full(main.size, axes[0]), main)]
        terms += [Powers(main, degree) for degree in range(3, HIGHEST_DEGREE + 1)]
    return terms


def _precisions(target: np.ndarray, residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The reciprocals of the sites' variances. Each is taken to be at least the mean one."""
    fitted = target - residuals
    noise = Scatter.of(fitted, weights * residuals**2).at(fitted)
    return weights / np.maximum(noise, noise.mean() or np.inf)


def _kinks(
    x: np.ndarray,
    axes: tuple[int, ...],
    target: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
) -> list[Term]:
    rough = [one for one in axes if binned_structure(weights * residuals, x[one]) > _WORTH_A_TRY]
    if not rough:
        return []
    precisions = _precisions(target, residuals, weights)
    curves = (Curve.over(x, axis, *_MEDIUM) for axis in rough)
    return [kink for curve in curves for kink in find_kinks(x, curve, residuals, precisions)]


def _details(
    x: np.ndarray, axes: tuple[int, ...], families: list[np.ndarray], residuals: np.ndarray
) -> list[Term]:
    """The dearer terms, if the residuals ask for them."""
    rows = np.concatenate(families)
    terms = telling_products(x, families[0] if rows.size > _FEW_INPUTS else rows, residuals)
    for axis in axes:
        if binned_structure(residuals, x[axis]) > _WORTH_A_TRY:
            terms += [Curve.over(x, axis, *_MEDIUM)] * (axis != axes[0])
            terms.append(Curve.over(x, axis, *_FINE))
    if (
        len(axes) > 1
        and binned_structure(residuals, x[axes[0]], x[axes[1]], bins=_SURFACE_BINS) > _WORTH_A_TRY
    ):
        terms.append(Surface(*(Curve.over(x, axis, *_SURFACE) for axis in axes[:2])))
    return terms
