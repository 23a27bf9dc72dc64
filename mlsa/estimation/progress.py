"""A progress bar for long runs on a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from mlsa.sampling.sampler import Sampler


@contextlib.contextmanager
def progress_bar(sampler: Sampler, wanted: bool | None) -> Iterator[Callable[[float], None]]:
    """Follow the sampler's cost. Yields a function that takes each new forecast of the total."""
    if not (wanted or (wanted is None and sys.stderr is not None and sys.stderr.isatty())):
        yield lambda total: None
        return
    from tqdm import tqdm

    with tqdm(unit=" samples", unit_scale=True, delay=0.5, leave=False) as bar:
        sampler.on_progress = lambda cost: bar.update(cost - bar.n)
        yield lambda total: setattr(bar, "total", total)
