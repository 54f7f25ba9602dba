"""The load in each hour of a day, as a share of the day's peak."""

import numpy as np

_NIGHT = (67, 63, 60, 59, 59, 60)
_MORNING = (74, 86, 95, 96, 96, 95)
_AFTERNOON = (95, 95, 93, 94, 99, 100)
_EVENING = (100, 96, 91, 83, 73, 63)

SHARE_OF_PEAK = np.array(_NIGHT + _MORNING + _AFTERNOON + _EVENING) / 100
