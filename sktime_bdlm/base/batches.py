"""Work on many series, in batches on sktime's parallel backend."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from sktime.utils.parallel import parallelize

from sktime_bdlm._checks import require
from sktime_bdlm._plain import from_plain, to_plain

# Batches are small enough to keep every worker busy to the end, and to lose little if one dies.
_BATCHES_PER_CORE, _LARGEST_BATCH = 4, 50


def map_series(work: Callable[[Any], Any], items: Iterable[Any], n_items: int, config: dict[str, Any]) -> Iterator[Any]:
    """The result of some work on each item, in order, under a forecaster's settings for the backend and progress."""
    backend, settings = config.get("backend:parallel"), config.get("backend:parallel:params")
    is_serial, remaining = backend in (None, "None") or n_items < 2, iter(items)
    count = _BATCHES_PER_CORE * (os.cpu_count() or 1)
    size = min(-(-n_items // count), _LARGEST_BATCH)
    with _progress(n_items, bool(config.get("progress"))) as advance:
        # Items go to the workers in waves, so that few are in transit at once.
        while wave := list(islice(remaining, 1 if is_serial else count * size)):
            if is_serial:
                yield from map(work, wave)
            else:
                batches = [to_plain(wave[start : start + size]) for start in range(0, len(wave), size)]
                name = "dask" if backend == "dask_lazy" else backend
                for batch in parallelize(_plain_batch, batches, {"work": work}, name, settings):
                    yield from from_plain(batch)
            advance(len(wave))


def _plain_batch(batch: list[Any], meta: dict[str, Any]) -> list[Any]:
    return [to_plain(meta["work"](item)) for item in from_plain(batch)]


@contextmanager
def _progress(total: int, is_shown: bool) -> Iterator[Callable[[int], Any]]:
    """A function that counts finished series, on a bar if one was asked for."""
    if not is_shown:
        yield int
        return
    with require("tqdm", "compare").tqdm(total=total, unit="series") as bar:
        yield bar.update
