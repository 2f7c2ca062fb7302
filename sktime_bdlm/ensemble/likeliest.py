"""The members for long series of hours or minutes: each candidate at its maximum likelihood."""

from dataclasses import replace

import numpy as np

from sktime_bdlm.components.blocks import WallClock
from sktime_bdlm.ensemble.candidates import Candidate
from sktime_bdlm.estimation.model_search import Estimate
from sktime_bdlm.estimation.training import FitSettings, Training
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.linear import LinearFilter
from sktime_bdlm.filters.transformed import TransformedFilter


def _shifts(clock: WallClock, first: float, last: float) -> bool:
    """Whether the clocks change between two times."""
    times = np.linspace(first, last, 400).round()
    return bool(np.ptp(clock.on_the_wall(times) - times) > 1e-3)


def fit_candidates(
    candidates: dict[str, Candidate], rows: Rows, settings: FitSettings, year: float | None
) -> tuple[dict[str, Filter], dict[str, str]]:
    """The members, and why each other candidate failed.

    ``year`` is a year in steps, if the periods may follow the wall clock. Where the clocks change, each
    candidate then comes in a form that follows them too, and the data decide between the two.
    """
    span, clock = float(np.ptp(rows.times)), settings.dated(rows.times[0]) if year and settings.dated else None
    has_changed = clock is not None and _shifts(clock, 0, span)
    will_change = clock is not None and _shifts(clock, span, span + (year or 0))
    members: dict[str, Filter] = {}
    failed: dict[str, str] = {}
    guides: dict[int, Estimate] = {}  # the first fit on each scale
    for name, (components, transform) in candidates.items():
        try:
            own = replace(settings, components=components, is_warm=True)
            start, estimate = _fit(own, transform(rows), guides.get(transform.kind))
            guides.setdefault(transform.kind, estimate)
            members[name] = TransformedFilter(start, transform)
            if has_changed:
                start = _fit(replace(own, on_wall_clock=True), transform(rows), None)[0]
            elif clock is not None and will_change:
                blocks = tuple(block.following(clock) for block in start.model.blocks)
                start = replace(start, model=replace(start.model, blocks=blocks))
            if has_changed or will_change:
                members[f"{name}, wall clock"] = TransformedFilter(start, transform)
        except ValueError as error:
            # The first candidate is the plainest, so its error is the data's and not its own.
            if not members:
                raise
            failed[name] = str(error)
    return members, failed


def _fit(settings: FitSettings, rows: Rows, guide: Estimate | None) -> tuple[LinearFilter, Estimate]:
    training = Training(settings, rows)
    estimate = training.estimate(guide)
    return training.start(estimate), estimate
