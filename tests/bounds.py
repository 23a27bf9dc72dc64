"""Bounds for seeded statistical tests. Each is four standard errors wide."""

import numpy as np


def assert_mean(samples, expected, allowance=0.0):
    samples = np.asarray(samples, dtype=float)
    error = samples.std(ddof=1) / np.sqrt(samples.size)
    assert abs(samples.mean() - expected) <= 4 * error + allowance, (
        samples.mean(),
        expected,
        error,
    )


def assert_share(flags, probability):
    error = np.sqrt(probability * (1 - probability) / np.size(flags))
    assert abs(np.mean(flags) - probability) <= 4 * error, (np.mean(flags), probability, error)


def assert_honest(results, truth, target):
    """The real RMSE is at most the target and the coverage at least 95%, within sampling error."""
    misses = np.array([result.value - truth for result in results]) / target
    covered = [result.interval[0] <= truth <= result.interval[1] for result in results]
    assert all(result.converged for result in results)
    assert np.sqrt(np.mean(misses**2)) <= 1 + 4 / np.sqrt(2 * misses.size), misses
    assert np.mean(covered) >= 0.95 - 4 * np.sqrt(0.95 * 0.05 / misses.size), misses
