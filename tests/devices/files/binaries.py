"""Binary files, each written by a library of its format."""

import struct

import edfio
import ezc3d
import h5py
import numpy as np
import scipy.io
import soundfile

from tests.devices.files.reading import noise

VALUES = noise(400, 2) / 8


def wav(path, subtype="PCM_16", kind="WAV"):
    soundfile.write(path, VALUES, 2000, subtype, format=kind)


def cued_wav(path):
    wav(path)
    cue = struct.pack("<4sIII16xI", b"cue ", 28, 1, 7, 100)
    label = struct.pack("<4sI4s4sII4s", b"LIST", 20, b"adtl", b"labl", 7, 7, b"go")
    path.write_bytes(path.read_bytes() + cue + label)


def edf(path, wide=False):
    signal, file = (edfio.BdfSignal, edfio.Bdf) if wide else (edfio.EdfSignal, edfio.Edf)
    signals = [
        signal(VALUES[:40, 1], 10, label="Grip", physical_dimension="N", physical_range=(-1, 2)),
        signal(VALUES[:, 0], 100, label="EMG TA", physical_dimension="mV", physical_range=(-1, 1)),
    ]
    file(
        signals, annotations=[edfio.EdfAnnotation(2.5, 1, "gó"), edfio.EdfAnnotation(0.5, None, "rest")]
    ).write(path)


def interrupted_edf(path):
    """Its last record starts 6 s late."""
    edf(path)
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+3\x14\x14", b"+9\x14\x14"))


def biosemi(path, high=0):
    """Codes 5, 5 and 200 in Status. Above the codes' 16 bits, the amplifier's own bits come and go."""
    codes = np.zeros(400, "i4")
    codes[50:60], codes[100:120], codes[120:130] = 5, 5, 200
    codes |= high | np.repeat([0x110000, 0x100000, 0x500000, -0x700000], 100)
    full = (-(2**23), 2**23 - 1)
    status = edfio.BdfSignal(
        codes.astype(float), 100, label="Status", transducer_type="Triggers and Status", physical_range=full
    )
    edfio.Bdf([edfio.BdfSignal(VALUES[:, 0], 100, label="EXG1"), status]).write(path)


def c3d(path):
    file = ezc3d.c3d()
    for group, rate, labels, units in [
        ("POINT", 100, ["Knee"], ["mm"]),
        ("ANALOG", 1000, ["EMG1", "Fz"], ["V", "N"]),
    ]:
        for key, value in [("RATE", [rate]), ("LABELS", labels), ("UNITS", units)]:
            file["parameters"][group][key]["value"] = value
    file["data"]["points"] = np.ones((4, 1, 40)) * [[[1]], [[2]], [[3]], [[1]]]
    file["data"]["analogs"] = VALUES.T[None]
    file.add_event([0, 0.25], "Left", "Foot Off")
    file.write(str(made := path.with_name("made.c3d")))  # on Windows, ezc3d takes only ASCII names
    made.replace(path)


def old_c3d(path):
    """With events in the header, of which one repeats that of the parameters."""
    c3d(path)
    data = bytearray(path.read_bytes())
    struct.pack_into("<2H2x3f", data, 298, 12345, 3, 0.3, 0.125, 0.25)
    struct.pack_into("12s", data, 396, b"RTO RHS Off ")
    path.write_bytes(data)


def mat(path, **variables):
    scipy.io.savemat(path, variables or {"trial": {"emg": VALUES, "fs": 2000}}, appendmat=False)


def mat73(path, values=VALUES):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["trial/data"], file["trial/Fs"] = values.T, [[2000.0]]
        for name in "ab":
            file[f"#refs#/{name}"] = np.array([[ord(letter)] for letter in f"EMG {name}"], "u2")
            file[f"#refs#/{name}"].attrs["MATLAB_class"] = np.bytes_("char")
        cells = file.create_dataset(
            "trial/labels", data=[[file[f"#refs#/{name}"].ref for name in "ab"]], dtype=h5py.ref_dtype
        )
        cells.attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def npy(path, array=VALUES):
    with path.open("wb") as file:
        np.save(file, array)


def npz(path, **variables):
    with path.open("wb") as file:
        np.savez(file, **(variables or {"emg": VALUES, "rate": 2000}))
