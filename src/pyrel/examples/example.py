"""What an example consists of."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Example:
    description: str
    job: str
    options: dict[str, str | float | bool]  # the study file
    tables: dict[str, pd.DataFrame]  # each is written as NAME.csv
