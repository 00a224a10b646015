"""From a column's label to a channel: its name, its unit and what kind of signal it is."""

import re
import unicodedata
from collections.abc import Sequence

from streamer.streams import Channel, Role

SECONDS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds", "seg", "segundos", "sek", "sekunden"], 1.0),
    **dict.fromkeys(["secondes", "secondi", "detik", "с", "сек", "秒"], 1.0),
    **dict.fromkeys(["ms", "msec", "msecs", "millis", "millisecond", "milliseconds", "мс", "毫秒"], 1e-3),
    **dict.fromkeys(["us", "μs", "usec", "micros", "microsecond", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nanos", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hours"], 3600.0),
}
"""Seconds per unit of time, by the unit's folded spelling."""

_SUFFIX = re.compile(
    r"(.+?)(?:[_ ]in[_ ]|\s*[_,/]\s*| (?=[munµμ]V$|ms$|deg$|Volts?$))"
    r"([munµμ]?V|[mu]v|[Vv]olts?|k?N|Nm|kgf?|g|mg|deg|rad|dps|mm|Hz|[munµμ]?s|sec|seconds|%|%MVC|pctMVC"
    r"|м?к?В|Н)"
)
_BRACKETS = re.compile(r"(.*?)[\s_]*(?:\(([^()]{1,20})\)|\[([^\[\]]{1,20})\])")
_UNIT = re.compile(
    r"[kmcnuμ]?(v|a|n|m|g|s|l|t|w|pa|hz|ohm|ω|volts?|newtons?)|n[.*· -]?m{1,2}|kgf|lbf?|deg(rees?)?|rad"
    r"|dps|rpm|boolean|a\.?u\.?|adc|counts?|bits?|raw|lsb|mmhg|cmh2o|bpm|м?к?в|н|(micro|milli)volts?|.*[%°/^].*|hh:mm.*"
)
_TIME = re.compile(
    r"\b(time|times|timestamps?|stamps?|datetime|elapsed|clock|epoch|unix|millis|micros|seconds|secs|tiempo"
    r"|temps|tempo|zeit|zeitstempel|uhrzeit|tijd|tid|aika|czas|cas|ido|zaman|waktu|hora|heure|время|час)\b"
    r"|时间|時間|時刻|시간"
)
_COUNTER = re.compile(
    r"(unnamed|n ?seq|seq(uence)?|index|idx|indice|counter|sub ?frame|frames?|samples?|packets?|package|row"
    r"|muestras?|amostra|echantillon|campione|zahler|contador|nr|no|n|i|id|item|scan)"
    r"( (index|idx|number|num|no|nr|id|count|counter|0))?|.*\bcounter"
)
# The first that matches wins, so "EMG trigger" is no muscle and "angular acceleration" no accelerometer.
_WORDS: tuple[tuple[Role, str], ...] = (
    ("sync", r"\b(sync\w*|ttl|sincron\w*)\b"),
    (
        "other",
        r"\b(gyro?\w*|giro\w*|mag ?[xyz]|magnet\w*|angles?|angular|angulo|winkel|gonio\w*|quat\w*|orientation"
        r"|markers?|marcador|events?|trig|triggers?|status|digitals?|counter|battery|switch|footswitch"
        r"|moments?|co ?p)\b",
    ),
    ("accel", r"\b(acc[xyz]?|accel\w*|aceler\w*|beschleunigung\w*|ускорение)\b|加速度"),
    ("emg", r"emg|ele[ck]tromyo|electromio|эмг|肌电|筋電|근전도"),
    (
        "force",
        r"\b(force|fuerza|forca|forza|\w*kraft|kracht|sila|gaya|сила|load ?cell|dynamometer|torque)\b|力",
    ),
    (
        "other",
        r"\b(ecg|ekg|eeg|eog|eda|roll|pitch|yaw|temperature|labels?|gesture|annotations?|comments?|num|id)\b"
        r"|^(notes?|ereignis|evento|evenement|kommentar|comentarios?|commentaires?)$"
        r"|^(mag|dio?|din|class|(re)?stim(ulus)?|(re)?repetition|subject|trial|activity|button|not used|date"
        r"|datum|fecha|rssi|resp|moving|other)( \d+)?$",
    ),
)
_UNITS: tuple[tuple[Role, str], ...] = (
    ("accel", r"m?g|m/s(\^?2|/s)"),
    ("force", r"k?n|newtons?|kgf?|lbf?|н"),
    (
        "other",
        r"(deg(rees?)?|°|rad)(/s(ec)?)?|dps|[mc]?m|n[.*· -]?m{1,2}|°c|μt|ut|boolean|hz|bpm|mmhg|cmh2o|l/.*",
    ),
)


def fold(text: str) -> str:
    """Lower case without accents, for comparing. The micro sign becomes a Greek mu."""
    letters = unicodedata.normalize("NFKD", text.strip())
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters)).casefold()


def decode_label(field: bytes) -> str:
    """A padded text of a binary header, in UTF-8 or else Latin-1."""
    try:
        return field.decode().strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")


def is_unit(text: str) -> bool:
    """Whether this is the usual spelling of some unit."""
    return fold(text) in SECONDS or bool(_UNIT.fullmatch(fold(text)))


def split_unit(label: str) -> tuple[str, str]:
    """`EMG (mV)`, `EMG [mV]` and `EMG_mV` as name and unit. `Biceps (left)` and `Biceps (L)` stay whole."""
    label = label.strip()[:256].replace("（", "(").replace("）", ")")
    if (match := _BRACKETS.fullmatch(label)) and is_unit(unit := (match[2] or match[3]).strip()):
        return (label, "") if unit in ("L", "A", "M", "T", "l", "a") else (match[1], unit)
    if match := _SUFFIX.fullmatch(label):
        return match[1], match[2].replace("pct", "%")
    return label, ""


def is_time(name: str, unit: str = "") -> bool:
    """Whether a column of this name and unit holds times."""
    words = words_of(name)
    if fold(unit) in SECONDS and fold(unit) != "h" and unit not in ("uS", "µS", "μS", "S", "mS"):
        return True
    named = words in ("t", "ts", "ms", "sec") or bool(_TIME.search(words))
    return named and not words.endswith("emg") and not re.fullmatch(r"[mμu]?v", fold(unit))


def time_unit(name: str, unit: str) -> float | None:
    """Seconds per unit of a time column, where its label says so."""
    words = [fold(unit), *reversed(words_of(name).split())]
    return next((SECONDS[word] for word in words if word in SECONDS), None)


def is_counter(name: str) -> bool:
    """Whether this is a usual name for a column that counts samples or frames."""
    return name.strip() == "#" or bool(_COUNTER.fullmatch(words_of(name)))


def is_pin(name: str) -> bool:
    """Whether this is a usual name for a digital input or output, such as `D2` or `I1`."""
    return bool(re.fullmatch(r"(d|[io]|di|do|io|pin|gpio) \d+", words_of(name)))


def role_of(name: str, unit: str = "") -> Role | None:
    """The role that a name or unit states, or None."""
    words = words_of(name)
    if is_time(name, unit):
        return "other"
    if not unit and re.fullmatch("[af][xyz]", words):  # with a unit, Fz may be an electrode and FX a flexion
        return "accel" if words[0] == "a" else "force"
    for role, pattern in _WORDS:
        if re.search(pattern, words):
            return role
    return next((role for role, pattern in _UNITS if re.fullmatch(pattern, fold(unit))), None)


def channel_of(label: str, unit: str = "") -> Channel:
    """The channel of a column's label. `unit`, where the file states it apart, comes before the label's."""
    name, own = split_unit(label)
    unit = unit.strip()
    if unit and own and fold(own) != fold(unit):
        name = label.strip()
    return Channel(name, unit or own, role_of(name, unit or own))


def unique_names(names: Sequence[str]) -> list[str]:
    """The names, with `_2`, `_3`... on those that repeat."""
    taken, last, result = set(names), dict[str, int](), []
    for name in names:
        if name not in last:
            last[name] = 1
            result.append(name)
            continue
        while (new := f"{name}_{last[name] + 1}") in taken:
            last[name] += 1
        taken.add(new)
        result.append(new)
    return result


def words_of(name: str) -> str:
    """`leftBicepsEMG_2` as `left biceps emg 2`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])", " ", name[:256])
    return re.sub(r"[\W_]+", " ", fold(spaced)).strip()
