"""Binary files, each written by a library of its format."""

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


def edf(path, wide=False):
    signal, file = (edfio.BdfSignal, edfio.Bdf) if wide else (edfio.EdfSignal, edfio.Edf)
    signals = [
        signal(VALUES[:40, 1], 10, label="Grip", physical_dimension="N", physical_range=(-1, 2)),
        signal(VALUES[:, 0], 100, label="EMG TA", physical_dimension="mV", physical_range=(-1, 1)),
    ]
    file(
        signals, annotations=[edfio.EdfAnnotation(2.5, 1, "gó"), edfio.EdfAnnotation(0.5, None, "rest")]
    ).write(path)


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
    file.write(str(path.with_suffix(".c3d")))
    path.with_suffix(".c3d").replace(path)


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
