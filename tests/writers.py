"""Writes one recording in each format, with that format's own library where there is one."""

import hdf5storage
import numpy as np
import scipy.io
import soundfile

AWKWARD = ("=1+1", "<b>", "*/", 'a"b\\', "-->", "line\nbreak", "@é??/", "+1")


def _sound(container, subtype):
    return lambda path, samples, rate: soundfile.write(path, samples, rate, subtype, format=container)


def _acoular(path, samples, rate):
    import acoular

    acoular.WriteH5(source=acoular.TimeSamples(data=samples, sample_freq=rate), file=str(path)).save()


def _hdf5(path, samples, rate):
    import h5py

    with h5py.File(path, "w") as file:
        file.create_dataset("run/pressure", data=samples.T, compression="gzip").attrs["fs"] = rate


def _mat(**how):
    return lambda path, samples, rate: scipy.io.savemat(path, {"x": samples, "Fs": float(rate)}, **how)


def _mat_struct(path, samples, rate):
    scipy.io.savemat(path, {"run": {"takes": np.array([{"x": samples}], object), "fs": rate}}, do_compression=True)


def _mat_73(path, samples, rate):
    hdf5storage.savemat(str(path), {"run": {"x": samples, "fs": float(rate)}}, store_python_metadata=False)


def _npy(path, samples, rate):
    np.save(path, samples.T)
    return {"sample_rate": rate}


def _raw(layout, encode):
    def write(path, samples, rate):
        path.write_bytes(encode(np.round(samples * 32768)).tobytes())
        return {"raw_format": layout, "raw_channels": samples.shape[1], "sample_rate": rate}

    return write


def _sofa(path, samples, rate):
    import sofar

    sofa = sofar.Sofa("GeneralFIR")
    sofa.Data_IR, sofa.Data_SamplingRate = samples.T[None], rate
    sofa.Data_Delay, sofa.ReceiverPosition = np.zeros((1, samples.shape[1])), np.zeros((samples.shape[1], 3))
    sofar.write_sofa(str(path), sofa)


def _tdms(path, samples, rate):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(path) as writer:
        for part in np.array_split(samples, 3):
            writer.write_segment(
                [
                    ChannelObject("Array", f"ai{n}", row.copy(), {"wf_increment": 1 / rate})
                    for n, row in enumerate(part.T)
                ]
            )


def _uff(binary):
    def write(path, samples, rate):
        import pyuff

        common = {"binary": binary, "func_type": 1, "rsp_dir": 1, "ref_node": 1, "ref_dir": 1, "abscissa_spacing": 1}
        kinds = {"abscissa_spec_data_type": 17, "ordinate_spec_data_type": 15, "orddenom_spec_data_type": 0}
        times = np.arange(len(samples)) / rate
        for number, row in enumerate(samples.T, 1):
            pyuff.UFF(str(path)).write_datasets(
                pyuff.prepare_58(rsp_node=number, data=row, x=times, **common, **kinds), "add"
            )

    return write


def sigmf(path, samples, rate, carrier=None):
    from sigmf import SigMFFile

    data = path.with_suffix(".sigmf-data")
    samples.astype("<c8" if carrier else "<f4").tofile(data)
    info = {
        "core:datatype": "cf32_le" if carrier else "rf32_le",
        "core:sample_rate": rate,
        "core:num_channels": samples.shape[1],
    }
    file = SigMFFile(data_file=str(data), global_info=info)
    file.add_capture(0, {"core:frequency": carrier} if carrier else {})
    file.tofile(str(path))


def _table(write):
    def written(path, samples, rate):
        import pandas

        write(
            pandas.DataFrame(samples, pandas.Index(np.arange(len(samples)) / rate, name="Time (s)")).add_prefix("ch"),
            path,
        )

    return written


_WRITERS = {
    "pcm16.wav": _sound("WAV", "PCM_16"),
    "extensible.wav": _sound("WAVEX", "PCM_24"),
    "rf64.wav": _sound("RF64", "FLOAT"),
    "take.w64": _sound("W64", "PCM_32"),
    "take.caf": _sound("CAF", "PCM_24"),
    "lossless.caf": _sound("CAF", "ALAC_16"),
    "take.aiff": _sound("AIFF", "PCM_16"),
    "take.au": _sound("AU", "DOUBLE"),
    "take.sph": _sound("NIST", "PCM_16"),
    "take.flac": _sound("FLAC", "PCM_16"),
    "wav-by-content.dat": _sound("WAV", "FLOAT"),
    "acoular.h5": _acoular,
    "other.hdf5": _hdf5,
    "v4.mat": _mat(format="4"),
    "v5.mat": _mat(),
    "struct.mat": _mat_struct,
    "v73.mat": _mat_73,
    "take.npy": _npy,
    "take.npz": lambda path, samples, rate: np.savez_compressed(path, samples=samples, sample_rate=rate),
    "i16.raw": _raw("ri16_le", lambda counts: counts.astype("<i2")),
    "i24.pcm": _raw("ri24_be", lambda counts: (counts * 65536).astype(">i4").reshape(-1, 1).view(np.uint8)[:, :3]),
    "take.sofa": _sofa,
    "take.tdms": _tdms,
    "ascii.uff": _uff(0),
    "binary.uff": _uff(1),
    "take.sigmf-meta": sigmf,
    "take.sigmf": sigmf,
    "take.csv": _table(lambda frame, path: frame.to_csv(path)),
    "take.tsv": _table(lambda frame, path: frame.to_csv(path, sep="\t", decimal=",")),
    "take.xlsx": _table(lambda frame, path: frame.to_excel(path)),
}
NAMES = tuple(_WRITERS)


def write(path, samples, rate):
    """Write `samples` (count, channels) in the format for one of `NAMES`; returns the options needed to read it."""
    return _WRITERS[path.name](path, samples, rate) or {}
