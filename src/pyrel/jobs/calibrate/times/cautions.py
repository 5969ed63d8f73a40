"""Where the measurements are too few, or the scores too poor, to trust the model."""

import numpy as np
import pandas as pd

from pyrel.errors import counted, first_few, warn
from pyrel.jobs.calibrate.times import scores
from pyrel.jobs.calibrate.times.calibration import Calibration
from pyrel.jobs.calibrate.times.fit import Fitted
from pyrel.uncertainty.road_classes import is_connector

_FEW_DAYS, _FEW_SEGMENTS = 10, 10
_LEAST_SCORED = 30  # subjects, below which a share of days over the percentile is mostly chance
_OVER = {scores.OTHER_DAYS: (0.02, 0.1), scores.OTHER_LINKS: (0.02, 0.13), scores.OTHER_PERIOD: (0.02, 0.13)}


def notes_on_data(calibration: Calibration, fitted: Fitted) -> list[str]:
    roads, notes = calibration.fitter.roads, []
    days = np.sum([period.sample.days for period in calibration.periods], axis=0)
    if (typical := int(np.median(days[days > 0]))) < _FEW_DAYS:
        tested = "" if max(map(len, calibration.times)) >= scores.LEAST_DAYS else ", and too few to test it on"
        notes.append(
            f"a typical link has {counted(typical, 'day')}, which is too few to know its spread well{tested}; "
            "it mostly takes the spread of its road class"
        )
    segments = pd.Series(roads.weights(days > 0)).groupby(roads.road_class).sum().round().astype(int)
    few = [
        f"{name or 'links with no class'} ({count})" for name, count in segments.items() if 0 < count < _FEW_SEGMENTS
    ]
    if few:
        notes.append(
            f"these road classes have under {_FEW_SEGMENTS} measured segments, so little is known of their other links "
            f"and of their response to flow: {first_few(few)}"
        )
    if none := [name or "links with no class" for name in segments.index[segments == 0] if not is_connector(name)]:
        notes.append(f"these road classes have no measurements, and stay unfitted: {first_few(none)}")
    if not (roads.road_class != "").any():
        column = fitted.model.road_class_column
        calibration.measurements.facts.append(f"the network has no {column} column, so all links pool as one kind")
    return list(map(warn, notes))


def notes_on_scores(table: pd.DataFrame) -> list[str]:
    own = table[(table["method"] == scores.MODEL) & table["subject"].isin([scores.LINKS, scores.CORRIDORS])]
    notes, several = [], table["period"].nunique() > 1
    for row in own[own["test"].isin(list(_OVER)) & (own["count"] >= _LEAST_SCORED)].to_dict("records"):
        low, high = _OVER[row["test"]]
        if not low <= (over := row["days_over_p95"]) <= high:
            where = row["test"] + f" of {row['period']}" * several
            notes.append(
                f"in the test on {where}, the 95th percentile of {row['subject']} was exceeded on {over:.0%} of days, "
                f"and not 5%: expect it to be too {'low' if over > high else 'high'} there"
            )
    return list(map(warn, notes))
