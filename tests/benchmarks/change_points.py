"""ChangePointDetector on series of the Turing Change Point Dataset.

    python tests/benchmarks/change_points.py FOLDER [--every N]

FOLDER holds changes.json, which maps each series' name to {"y": its values, "changes": a list of positions for each
annotator}. The scores are the F1 score and the segmentation covering of van den Burg and Williams (2020). As in that
paper, position 0 counts as a change point of every annotator and of every method.
"""

import json

import harness  # noqa: F401
import numpy as np
import pandas as pd
from scoring import folder_parser

from sktime_bdlm import ChangePointDetector

MARGIN = 5


def true_positives(marked, detected):
    """How many marked positions have a detection within the margin. Each takes the nearest that is still unused."""
    unused = sorted(detected)
    for position in sorted(marked):
        distances = np.abs(np.array(unused) - position)
        if unused and distances.min() <= MARGIN:
            del unused[distances.argmin()]
    return len(detected) - len(unused)


def covering(marked, detected, length):
    """The best Jaccard index of each marked segment with a detected one, averaged over the observations."""
    segments = (np.searchsorted(sorted(starts), np.arange(length), "right") for starts in (marked, detected))
    shared = pd.crosstab(*segments).to_numpy()
    sizes = shared.sum(axis=1)
    jaccard = shared / (sizes[:, None] + shared.sum(axis=0) - shared)
    return np.average(jaccard.max(axis=1), weights=sizes)


def scores(series, positions):
    annotators, detected = [{0, *marked} for marked in series["changes"]], {0, *positions}
    precision = true_positives(set.union(*annotators), detected) / len(detected)
    recall = np.mean([true_positives(marked, detected) / len(marked) for marked in annotators])
    return {
        "F1": 2 / (1 / precision + 1 / recall),
        "covering": np.mean([covering(marked, detected, len(series["y"])) for marked in annotators]),
    }


if __name__ == "__main__":
    options = folder_parser(__doc__, "series").parse_args()
    rows = {}
    for name, series in list(json.loads((options.folder / "changes.json").read_text()).items())[:: options.every]:
        positions = ChangePointDetector().fit_predict(pd.Series(series["y"], dtype=float))["ilocs"].tolist()
        rows[name] = {
            **scores(series, positions),
            **{f"{measure} of no detections": value for measure, value in scores(series, []).items()},
            "detections": len(positions),
            "annotators with a mark": sum(map(bool, series["changes"])),
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.round(2).to_string(), "\nMeans", table.iloc[:, :4].mean().round(3).to_string(), sep="\n")
    n_missed = ((table["detections"] == 0) & (table["annotators with a mark"] > 0)).sum()
    print(f"\nSeries with a mark but no detection: {n_missed} of {len(table)}")
