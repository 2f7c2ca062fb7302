"""A shock that moves all the series of a network, for the correlation that estimation from few steps leaves out.

With few steps for each sensor, estimation shrinks the correlations towards zero. The loss is small for each pair, but
a sum of n series has n (n − 1) pairs. The mean of all correlations is much better known than any one of them.
"""

from collections.abc import Iterable

import numpy as np

from sktime_bdlm.joint.network import Network
from sktime_bdlm.series.track import Track

# Errors several steps ahead are more correlated than one-step errors, since trends turn together. This much is allowed
# for that on the shortest series. tests/benchmarks/hierarchies.py checks the number.
PRIOR_SHARE = 0.15
# One-step errors are clipped at this normal score, so that a single outlier cannot set the correlation.
_LARGEST_SCORE = 3.0


def common_share(network: Network, tracks: Iterable[Track], since: float) -> float:
    """The share of each series' variance that the common shock takes in sampled paths."""
    n = len(network.means)
    implied = (network.correlation().sum() - n) / (n * (n - 1))
    shortfall = max(_mean_correlation(network, tracks, since) - implied, 0.0) / max(1 - implied, 1e-9)
    # This weight is 4 n / (4 n + steps), so a network with a long history keeps its own correlations.
    doubt = 1 - 1 / network.inflation
    return float(min(shortfall + PRIOR_SHARE * doubt * (1 - shortfall), doubt))


def _mean_correlation(network: Network, tracks: Iterable[Track], since: float) -> float:
    """The mean correlation between the one-step errors of the series' own models, over all pairs, from a time on."""
    steps, scores = [], []
    for track in tracks:
        assert track.start is not None
        rows = track.rows
        n_earlier = int(np.searchsorted(rows.times, since))
        recent = rows[n_earlier:]
        own = track.start.absorb(rows[:n_earlier]).advance(recent)[1].normal_score(recent.values)
        is_known = np.isfinite(own + recent.values)
        distinct, first = np.unique(network.steps_of(recent.times[is_known]), return_index=True)
        own = np.clip(own[is_known][first], -_LARGEST_SCORE, _LARGEST_SCORE)
        steps.append(distinct)
        scores.append(own * np.sqrt(len(own) / (own @ own + 1e-300)))
    slots, z = np.unique(np.concatenate(steps), return_inverse=True)[1], np.concatenate(scores)
    counts = np.bincount(slots)
    return float((np.sum(np.bincount(slots, z) ** 2) - z @ z) / max(int(counts @ (counts - 1)), 1))
