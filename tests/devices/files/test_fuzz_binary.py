"""Damaged copies of the binary formats give a reading or a refusal. For a longer run:

python -m tests.devices.files.test_fuzz_binary ROUNDS SEED
"""

import sys
import tempfile
from pathlib import Path

from tests.devices.files import binaries, natives
from tests.devices.files.fuzzing import fuzz


def made(folder):
    """Files, and pairs of a file to damage and the header to open."""
    for kind, subtype in [("WAV", "PCM_24"), ("RF64", "FLOAT"), ("FLAC", "PCM_16"), ("AIFF", "PCM_16")]:
        binaries.wav(folder / kind, subtype, kind)
    binaries.cued_wav(folder / "cued")
    binaries.edf(folder / "edf")
    binaries.interrupted_edf(folder / "interrupted")
    binaries.biosemi(folder / "biosemi")
    binaries.c3d(folder / "c3d")
    binaries.old_c3d(folder / "old_c3d")
    natives.acq(folder / "acq", divider=4)
    natives.acq(folder / "packed", compressed=True)
    natives.smr(folder / "smr")
    natives.poly5(folder / "poly5")
    files = sorted(folder.iterdir())
    paused = ["New Segment,,301,1,0,20240301100005000000"]
    for header in (natives.brainvision(folder / "vision", marks=paused), natives.physionet(folder / "wfdb")):
        files += [(file, header) for file in sorted(folder.glob(f"{header.stem}.*"))]
    return files


def test_fuzzing_gives_only_readings_and_refusals(tmp_path):
    fuzz(made(tmp_path), rounds=12)


if __name__ == "__main__":
    fuzz(made(Path(tempfile.mkdtemp(prefix="fuzz"))), *map(int, sys.argv[1:]))
