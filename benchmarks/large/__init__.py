"""Large models: one table of times, memory and accuracy, beside the peers."""

from typing import NamedTuple

ORDER = 20


class Row(NamedTuple):
    work: str
    states: int
    seconds: float
    gigabytes: float | str
    #: What it is set beside, measured in the same run.
    beside: str = ""
    outcome: str = ""
    accuracy: str = ""
