"""The filters of `benchmarks.chain` in ezmsg-sigproc, decimated where and as `EmgChain` decimates.

It gets second-order sections, which take its direct path to SciPy's kernel, and channels × time, the faster
layout for it. `Envelope` joins the steps as sigproc's own band-power transformers do.
"""

from typing import Any

import ezmsg.core as ez
from ezmsg.baseproc import BaseTransformerUnit, CompositeProcessor
from ezmsg.sigproc.downsample import Downsample, DownsampleSettings, DownsampleTransformer
from ezmsg.sigproc.filter import Filter, FilterSettings, FilterTransformer
from ezmsg.sigproc.math.abs import Abs, AbsSettings, AbsTransformer
from ezmsg.util.messages.axisarray import AxisArray
from scipy import signal

from dsp.decimate import decimation_factor
from dsp.design import DEFAULT_HIGH, antialias_sos, bandpass_sos, envelope_sos
from dsp.types import Samples

_TRANSFORMERS = {
    FilterSettings: FilterTransformer,
    AbsSettings: AbsTransformer,
    DownsampleSettings: DownsampleTransformer,
}
UNITS = {FilterSettings: Filter, AbsSettings: Abs, DownsampleSettings: Downsample}


def steps(rate: float) -> dict[str, Any]:
    """The settings of each step, in order."""
    chain: dict[str, Any] = {}
    if (factor := decimation_factor(rate, DEFAULT_HIGH)) > 1:
        chain["antialias"] = FilterSettings(coefs=antialias_sos(rate, factor, DEFAULT_HIGH), coef_type="sos")
        chain["decimate"] = DownsampleSettings(factor=factor)
        rate /= factor
    return chain | {
        "bandpass": FilterSettings(coefs=bandpass_sos(rate, (20, DEFAULT_HIGH)), coef_type="sos"),
        "notch": FilterSettings(coefs=signal.tf2sos(*signal.iirnotch(50, 30, rate)), coef_type="sos"),
        "rectify": AbsSettings(),
        "lowpass": FilterSettings(coefs=envelope_sos(rate, 4), coef_type="sos"),
        "downsample": DownsampleSettings(factor=int(rate / 200)),
    }


def message(samples: Samples, rate: float, index: int = 0) -> AxisArray:
    """Of (channels, n) samples."""
    axes = {"time": AxisArray.TimeAxis(fs=rate, offset=index / rate)}
    return AxisArray(samples, dims=["ch", "time"], axes=axes, key="emg", stream_dim="time")


class EnvelopeSettings(ez.Settings):
    rate: float


class Envelope(CompositeProcessor[EnvelopeSettings, AxisArray, AxisArray]):
    @staticmethod
    def _initialize_processors(settings: EnvelopeSettings) -> dict[str, Any]:
        return {name: _TRANSFORMERS[type(step)](step) for name, step in steps(settings.rate).items()}


class EnvelopeUnit(BaseTransformerUnit[EnvelopeSettings, AxisArray, AxisArray, Envelope]):
    SETTINGS = EnvelopeSettings
