"""How the results were reached, in sentences that could stand in a paper."""

from dsp.design import bandpass_taps
from dsp.zero_phase import ZeroPhaseChain
from streamer.processing import Processing


def filter_methods(rate: float, processing: Processing, causal: bool, envelope_rate: float | None) -> str:
    """From the raw signal to the filtered one, and on to the envelope if its rate is given."""
    settings, envelope = processing.filter, processing.envelope
    chain = ZeroPhaseChain(rate, settings)
    kind = f"Butterworth filter of order {settings.order or 4} at each edge"
    if settings.kind == "fir":
        order = len(bandpass_taps(chain.rate, chain.band, settings.order)) - 1
        kind = f"FIR filter of order {order} (Hamming window)"
    text = f"EMG was sampled at {rate:g} Hz"
    text += f" and decimated to {chain.rate:g} Hz after an elliptic low-pass. " if chain.factor > 1 else ". "
    if settings.mains != "off":
        mains = "50 or 60" if settings.mains == "auto" else settings.mains
        text += f"Where hum was found at {mains} Hz or its harmonics, it was subtracted as fitted sinusoids. "
    text += f"The signal was band-passed from {chain.band[0]:g} to {chain.band[1]:g} Hz by a {kind}. "
    if envelope_rate:
        window = f"over {1000 * envelope.window:g} ms"
        smoothing = {
            "lowpass": f"the rectified signal low-passed at {envelope.cutoff:g} Hz (Butterworth, order 4)",
            "rms": f"the root mean square {window}",
            "max": f"the maximum of the rectified signal {window}",
            "integrated": f"the integral of the rectified signal {window}",
        }[envelope.kind] + ", less its level at rest" * envelope.baseline
        text += f"The envelope is {smoothing}, at {envelope_rate:g} samples a second. "
    if causal:
        return text + "Filters ran forwards only, as in a live session, and their delay was left in."
    return text + "Filters ran forwards and backwards, for zero phase."


def burst_methods(processing: Processing, causal: bool) -> str:
    """How bursts were found and measured."""
    settings = processing.burst
    rule = "against the rest level, which the detector learns as it goes"
    if settings.threshold is not None:
        rule = f"where the mean rectified signal exceeded {settings.threshold:g}"
    hindsight = "" if causal else "Their times were corrected for the filter's delay. "
    if not causal and settings.threshold is None:
        hindsight += "Flickers under 0.1 s within 0.5 s of a burst five times as strong were dropped. "
    return (
        f"Bursts were detected on the forward-filtered signal, {rule}. Pauses under {settings.min_gap:g} s "
        f"did not end one. {hindsight}"
        "A burst's peak is its highest mean rectified value over 120 ms; RMS and integrated EMG span it."
    )


def fatigue_methods(processing: Processing) -> str:
    """How frequencies and their trend were measured."""
    settings = processing.fatigue
    return (
        "Power spectra were estimated by Welch's method within the filter's band, from Hann frames of about "
        f"250 ms that overlap by half, per burst and per window of about {settings.window:g} s of activity. "
        "The fatigue trend is the least-squares line through the windows' median frequencies, and %/min "
        "relates it to the line's initial value. Its 95 % interval allows for correlation between "
        f"neighbouring windows. Where rests of over {settings.reset:g} s divide the record, the longest part "
        "is reported."
    )
