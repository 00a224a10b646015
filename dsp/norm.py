"""The size of an acceleration, whichever way the sensor is turned."""

import numpy as np

from dsp.types import Samples, SettingError


def norm(samples: Samples) -> Samples:
    """(n, 3k) in, X Y Z of one sensor after another; (n, k) out, gravity included. It needs no state."""
    count, channels = samples.shape
    if channels % 3:
        raise SettingError(f"An accelerometer has three axes, not {channels}. Name X, Y and Z of each.")
    axes = np.asarray(samples, np.float64).reshape(count, channels // 3, 3)
    with np.errstate(over="ignore"):
        size = np.sqrt(axes[..., 0] ** 2 + axes[..., 1] ** 2 + axes[..., 2] ** 2)
    size[np.isinf(size)] = np.nan
    return np.ascontiguousarray(size)
