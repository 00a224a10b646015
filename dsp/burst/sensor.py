"""The rule for sensors that send an envelope: a margin over rest, which may lie at any offset."""

from dsp.burst.state import Record, compiled


@compiled
def watch_sensor(s: Record, ch: Record, value: float) -> None:
    """Weigh one tick, and learn from it."""
    rule, pace = ch.learnt, s.tick / s.sensor_memory
    ch.ticks += 1
    ch.smooth += (value - ch.smooth) * max(min(s.tick / s.sensor_smoothing, 1.0), 1 / ch.ticks)
    height, settled = ch.smooth - ch.rest, ch.frames * s.tick > s.settling
    caution = 1 + s.sensor_caution / max(ch.frames * s.tick, s.settling)
    noise = max(s.sensor_margin * caution * ch.deviation, s.sensor_least * ch.rest)
    margin = max(noise, s.sensor_share * ch.usual)
    if rule.on:
        ch.own = max(height, ch.own * (1 - s.tick / s.own_memory))
        ch.usual += (height - ch.usual) * pace
        ch.rest += height * s.tick / s.sensor_drift
        steady = height > max(s.sensor_foot * margin, s.sensor_fall * ch.own)
        rule.evidence = 0.0 if steady else rule.evidence + s.tick
    else:
        steady = height <= s.sensor_foot * margin
        rule.evidence = rule.evidence + s.tick if settled and height > margin else 0.0
        most = s.sensor_step * noise / s.sensor_margin if settled else abs(height)
        ch.frames, ch.usual = min(ch.frames + 1, 1 / pace), ch.usual * (1 - s.tick / s.forgetting)
        ch.deviation += (min(abs(height), most) - ch.deviation) / ch.frames if ch.frames > 1 else 0.0
        # Well below rest, what was learnt was a contraction.
        ch.rest += min(height, most) * max(1 / ch.frames, s.tick / s.shift_time * (height < -noise))
    if steady:
        rule.sure = s.index
    elif rule.evidence > (s.sensor_off_proof if rule.on else s.sensor_proof):
        rule.on, rule.at, rule.evidence, ch.own = not rule.on, rule.sure, 0.0, height
