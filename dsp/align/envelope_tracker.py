"""A live clock estimate from two devices' EMG, for rigs without a sync line."""

import math

import numpy as np

from dsp.align.activity import Activity, Envelopes
from dsp.align.envelopes import LEAST_SWING, SURE_CONFIDENCE, EnvelopeFit, fit_envelopes, overlaid
from dsp.align.time_map import NoMatch
from dsp.sync.tracker import NO_REFERENCE, ClockEstimate
from dsp.types import Samples

INTERVAL = 0.5  # s between estimates
REFIT = 4  # estimates between fits
MEMORY = 120.0  # s of the source; the reference keeps a minute more
LEAST_SHARED = 12.0  # s
LEAST_CHANGES = 4.0
RECENT = 8.0  # s that must go on agreeing
# A fit that has stood is not given up for one a little weaker, nor left for another lag lightly.
SAME_LAG = 0.25


class EnvelopeTracker:
    """`ClockTracker` for EMG: feed both, (n, channels) with NaN for missing, in any chunks and order.

    An estimate comes at fixed source indices, every 0.5 s, and uses the reference as far as it has been fed.
    """

    def __init__(self, rate: float, channels: int, reference_rate: float, reference_channels: int) -> None:
        self.rate, self.reference_rate = rate, reference_rate
        self.estimate = ClockEstimate("searching", 0, "too little EMG so far")
        """The newest."""
        self._source = Envelopes(rate, channels, MEMORY)
        self._reference = Envelopes(reference_rate, reference_channels, MEMORY + 60)
        self._block = max(1, round(INTERVAL * rate))
        self._fit: EnvelopeFit | None = None
        self._reason = self.estimate.reason
        self._since = self._lag = self._doubt = 0.0

    def feed(self, samples: Samples) -> list[ClockEstimate]:
        """Take the source's next samples, and give the estimates that fall among them."""
        estimates = []
        while len(samples):
            room = self._block - self._source.index % self._block
            self._source.feed(samples[:room])
            if len(samples) >= room:
                if self._source.index % (REFIT * self._block) == 0:
                    self._update(self._source.index / self.rate)
                estimates.append(self._describe(self._source.index - 1))
            samples = samples[room:]
        return estimates

    def skip(self, count: int) -> list[ClockEstimate]:
        """Pass over source samples that are known to be lost."""
        self._source.skip(count)
        return []

    def feed_reference(self, samples: Samples) -> None:
        """Take the reference's next samples."""
        self._reference.feed(samples)

    def skip_reference(self, count: int) -> None:
        """Pass over reference samples that are known to be lost."""
        self._reference.skip(count)

    def _update(self, now: float) -> None:
        source, reference = self._source.activity().between(self._since, now), self._reference.activity()
        if not len(reference.values):
            self._reason = NO_REFERENCE
            return
        try:
            fit = fit_envelopes(source, reference)
            self._check(fit, source, reference, now)
        except NoMatch as error:
            self._reason = str(error)
            return
        self._fit, self._reason, self._doubt = fit, "", 0.0
        # A line through later data says less and less of the first sample.
        if source.start < 1 or self.estimate.lag is None:
            self._lag = float(fit.map(0.0))

    def _check(self, fit: EnvelopeFit, source: Activity, reference: Activity, now: float) -> None:
        """Live, the search is tried again and again, so it must ask more than a single one."""
        times, ours, theirs = overlaid(source, reference, fit.map)
        if self._fit is None or abs(fit.map(now) - self._fit.map(now)) > SAME_LAG:
            if len(times) * source.seconds / len(source.values) < LEAST_SHARED or fit.changes < LEAST_CHANGES:
                raise NoMatch("too few contractions so far")
            if fit.confidence < SURE_CONFIDENCE:
                raise NoMatch(f"the match is weak (confidence {fit.confidence:.2f} of {SURE_CONFIDENCE:g})")
        recent = times > now - RECENT
        if recent.sum() < 100:
            raise NoMatch(NO_REFERENCE)
        if min(ours[recent].std(), theirs[recent].std()) < LEAST_SWING:
            raise NoMatch("no recent contractions")
        earlier = ~recent if (~recent).sum() > recent.sum() else recent
        usual = np.corrcoef(ours[earlier], theirs[earlier])[0, 1] if np.ptp(ours[earlier]) else 0.0
        if 1 - np.corrcoef(ours[recent], theirs[recent])[0, 1] > 3 * (1 - usual) + 0.05:
            # Samples may have vanished, so the past no longer says where the present lies.
            self._since, self._doubt = now - RECENT / 2, SAME_LAG
            raise NoMatch("the recent envelopes disagree")

    def _describe(self, index: int) -> ClockEstimate:
        fit, time = self._fit, index / self.rate
        if fit is None:
            self.estimate = ClockEstimate("searching", index, self._reason)
        else:
            slope = fit.map.slope(0.0, 1.0)
            self.estimate = ClockEstimate(
                "holdover" if self._reason else "locked",
                index,
                self._reason,
                reference_index=float(fit.map(time)) * self.reference_rate,
                rate=self.rate / slope,
                drift_ppm=(1 / slope - 1) * 1e6,
                lag=self._lag,
                uncertainty=math.hypot(fit.uncertainty(time), self._doubt),
                correlation=0.0 if self._reason else float(fit.correlation),
            )
        return self.estimate
