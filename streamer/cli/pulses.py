"""`pulses`: the sync signal as a sound file."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def pulses(
    out: Annotated[Path, Argument(metavar="OUT", help="Ends in .wav, or .flac for a smaller file.")] = Path(
        "sync.wav"
    ),
    seconds: Annotated[float, Option(metavar="N", help="Its length, which must outlast the session.")] = 600,
    rate: Annotated[int, Option(metavar="HZ", help="The sound card's rate.")] = 48000,
    chip_rate: Annotated[
        float | None, Option(metavar="HZ", help="Chips per second; 135.46 by default, which is 7.382 ms.")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="Start elsewhere in the code.")] = None,
) -> None:
    """Write the sync signal, to be played by a sound card into every device."""
    from dsp.prbs import CHIP, Code
    from streamer.offline.pulses import whole_sample_rates, write_pulses

    code = Code(chip_rate=1 / CHIP if chip_rate is None else chip_rate, seed=seed)
    write_pulses(out, code, seconds, rate)
    print(
        f"Wrote {out}: {seconds:g} s in chips of {code.chip * 1e3:.4g} ms. Play it once: a loop repeats "
        "the code. Isolate the sound card from anything that is attached to a person.",
        file=sys.stderr,
    )
    if rates := whole_sample_rates(code):
        print(
            f"This chip is a whole number of samples at {', '.join(map(str, rates))} Hz, where half a sample "
            "then stays unresolved. Change --chip-rate by a percent or two.",
            file=sys.stderr,
        )
