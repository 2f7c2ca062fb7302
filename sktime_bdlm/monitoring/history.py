"""The rows that a drift detector keeps, so that a row gets the same verdict whenever it is judged."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm.components.events import Event
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.monitoring.drift_watch import Findings, Watch


@value("watched_rows")
class WatchedRows:
    """Some consecutive rows, and the watch before them."""

    before: Watch
    rows: Rows

    def extended(self, later: Rows, most: int) -> Self:
        """These rows with later ones, of which at most some number are kept."""
        rows = Rows.join([self.rows, later])
        count = int(np.searchsorted(rows.times, rows.times[-most:][0]))
        before = self.before.advance(rows[:count])[0]
        return replace(self, before=before, rows=Rows.join([rows[count:]]))

    def told(self, events: Sequence[Event]) -> Self:
        """These rows with a watch that knows of some events."""
        return replace(self, before=self.before.told(events))

    def judge(self, given: Rows) -> Findings:
        """The findings at some rows, which replace the kept rows at their times. The other kept rows fill the gaps."""
        last = given.times.max(initial=-np.inf)
        kept = self.rows[(self.rows.times <= last) & ~np.isin(self.rows.times, given.times)]
        rows = Rows.join([kept, given])
        order = np.argsort(rows.times, kind="stable")
        return self.before.advance(rows[order])[1].at(order >= len(kept))
