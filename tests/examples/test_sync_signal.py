"""The Arduino sketch, built with Debian's AVR toolchain and run on a simulated Uno."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from dsp.prbs import CHIP, Code

HERE = Path(__file__).parent
SKETCH = HERE.parent.parent / "examples" / "sync_signal" / "sync_signal.ino"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = ARDUINO / "cores" / "arduino"
CLOCK = 16_000_000

pytestmark = pytest.mark.skipif(
    not (shutil.which("avr-g++") and CORE.is_dir() and Path("/usr/include/simavr").is_dir()),
    reason="needs gcc, gcc-avr, avr-libc, arduino-core-avr, libsimavr-dev and libelf-dev",
)


def run(*words):
    result = subprocess.run(list(map(str, words)), capture_output=True, encoding="utf-8", timeout=120)
    assert result.returncode == 0, result.stderr
    return result.stdout


def flags(chip, variant):
    defines = [f"-DF_CPU={CLOCK}L", "-DUSB_VID=1", "-DUSB_PID=1"]
    return [f"-mmcu={chip}", "-Os", *defines, "-I", CORE, "-I", ARDUINO / "variants" / variant]


def compile_sketch(out, chip, variant):
    strict = ["-std=gnu++11", "-Wall", "-Wextra", "-Werror"]
    run("avr-g++", *flags(chip, variant), *strict, "-c", "-x", "c++", SKETCH, "-o", out)


@pytest.mark.parametrize(("chip", "variant"), [("atmega32u4", "leonardo"), ("atmega2560", "mega")])
def test_it_compiles_for_other_boards(tmp_path, chip, variant):
    compile_sketch(tmp_path / "sketch.o", chip, variant)


def test_an_uno_puts_out_the_default_code_at_the_default_chip(tmp_path):
    sketch, firmware, watcher = tmp_path / "sketch.o", tmp_path / "uno.elf", tmp_path / "watch"
    compile_sketch(sketch, "atmega328p", "standard")
    core = [CORE / name for name in ("main.cpp", "wiring.c", "wiring_digital.c", "hooks.c")]
    run("avr-gcc", *flags("atmega328p", "standard"), sketch, *core, "-o", firmware)
    run("gcc", HERE / "watch_pins.c", "-lsimavr", "-lelf", "-o", watcher)
    lines = [
        line.split()[1:] for line in run(watcher, firmware, 2 * CLOCK).splitlines() if line[:4] == "pin "
    ]
    events = np.array(lines, dtype=np.int64)
    expected = np.flatnonzero(np.diff(Code().chips(0, 260).astype(int), prepend=0))
    # The simulator acts between instructions, and the LED waits for its interrupt.
    for pin, cycles_off in ((9, 12), (13, 200)):
        _, cycles, levels = events[events[:, 0] == pin].T
        changes = cycles[np.diff(levels, prepend=0) != 0][: len(expected)]
        errors = changes - expected * CHIP * CLOCK
        assert np.ptp(errors) <= cycles_off
