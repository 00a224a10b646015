"""The rules that a user states: a moving mean against a fixed level, or against a period of rest."""

import math

from dsp.burst.history import Row, change_point, recent_mean
from dsp.burst.state import Record, compiled


@compiled
def watch_threshold(s: Record, ch: Record, history: Row) -> None:
    """Compare the moving mean that ends with this tick."""
    rule, value, span = ch.stated, recent_mean(s, history, s.window), s.window * s.tick_size
    if math.isnan(value):
        return
    level = s.threshold
    if s.published:
        if s.rest_start + span <= s.index - s.switched <= s.rest_end:
            ch.rested += 1
            ch.rest_sum, ch.rest_squares = ch.rest_sum + value, ch.rest_squares + value * value
        if s.index - s.switched <= s.rest_end or ch.rested < 2:
            return
        mean = ch.rest_sum / ch.rested
        level = mean + s.k * math.sqrt(max(ch.rest_squares / ch.rested - mean * mean, 0.0))
    rule.sure = s.index - (span // 2 if s.published else span)
    if (value > level) != rule.on:
        rule.on, rule.at = not rule.on, rule.sure
        if not s.published:
            rule.at = change_point(s, history, rule.sure, level, 1 if rule.on else -1)
