"""Scientific images and sound in every form: the values that were written come back."""

import os
import sys

import numpy as np
import pytest
import soundfile
import tifffile
import torch
from PIL import Image, ImageOps

from tests.helpers import assert_near, inputs_of

imagecodecs = pytest.importorskip("imagecodecs")
RANDOM = np.random.default_rng(0)
PLANES = RANDOM.random((5, 12, 20))
TONE = np.sin(np.arange(4000) / 9) / 2


@pytest.fixture
def read(inputs, extract):
    return lambda **options: inputs_of(extract(inputs, features="coefficients", **options))


def expected(planes):
    return torch.from_numpy(np.array(planes, np.float32))


@pytest.mark.parametrize("dtype", ["u1", "<u2", ">u2", ">i2", "<u4", "<f2", ">f4", ">f8"])
@pytest.mark.parametrize("bands", [1, 2, 3, 5])
def test_every_depth_order_and_compression(inputs, read, dtype, bands):
    scale = {"u1": 255}.get(dtype, 1 if "f" in dtype else 65535)
    stored = (scale * (PLANES[:bands] - 0.5 * ("i" in dtype))).astype(dtype)
    ways = [("separate", None, None), ("contig", "zlib", None), ("separate", "lzw", (16, 16))]
    for k, (order, compression, tile) in enumerate(ways):
        tifffile.imwrite(
            inputs / f"{k}.tif",
            (stored if order == "separate" else stored.transpose(1, 2, 0)).squeeze(),
            photometric="rgb" if bands == 3 else "minisblack",
            planarconfig=order if bands > 1 else None,
            compression=compression,
            tile=tile,
            byteorder=">" if ">" in dtype else "<",
        )
    planes = expected(stored.astype(float) / scale)
    assert_near(read(), planes.expand(3, 3 if bands == 1 else bands, -1, -1), 2e-6)


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "P", "CMYK", "1", "I;16", "F"])
def test_every_orientation_and_mode_as_in_a_png(inputs, read, mode):
    colour = Image.fromarray((255 * PLANES[:4]).astype(np.uint8).transpose(1, 2, 0))
    image = (
        colour
        if mode == "RGBA"
        else colour.convert("RGB" if len(mode) != 4 or mode == "CMYK" else "L").convert(mode)
    )
    upright = []
    for orientation in range(1, 9):
        exif = image.getexif()
        exif[274] = orientation
        image.save(inputs / f"{orientation}.tif", exif=exif)
        upright.append(ImageOps.exif_transpose(image))
    found = [read(size=size, fit="skip") for size in ("12x20", "20x12")]
    for turned, planes in zip(upright, [*found[0], *found[1]], strict=True):
        if mode == "RGBA":
            turned = Image.alpha_composite(Image.new("RGBA", turned.size, "white"), turned)
        if mode in ("I;16", "F"):
            values = np.array([np.asarray(turned)] * 3) / (65535 if mode == "I;16" else 1)
        else:
            values = np.asarray(turned.convert("RGB")).transpose(2, 0, 1) / 255
        assert_near(planes, expected(values), 2e-6 * values.max())


@pytest.mark.parametrize("at_once", [True, False])
def test_a_stack_as_a_volume_as_items_and_as_channels(inputs, read, capsys, at_once):
    planes = PLANES.astype(np.float32)
    with tifffile.TiffWriter(inputs / "stack.tif") as file:
        for part in [planes] if at_once else planes:
            file.write(part, photometric="minisblack")
    assert_near(read(layout="DHW"), expected(planes[None, None]), 3e-6)
    assert_near(read(layout="NHW", channels=1), expected(planes[:, None]), 2e-6)
    assert_near(read(layout="CHW"), expected(planes[None]), 2e-6)
    assert "dropped" not in capsys.readouterr().err
    assert_near(read(channels=1, quiet=True), expected(planes[None, :1]), 2e-6)
    assert "4 pages are dropped" in capsys.readouterr().err


def test_the_channels_of_a_hyperstack(inputs, read):
    stack = RANDOM.random((6, 2, 8, 8)).astype(np.float32)
    tifffile.imwrite(inputs / "a.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    assert_near(read(), expected(stack[:1]), 2e-6)
    assert_near(read(layout="DHW"), expected(stack.swapaxes(0, 1)[None]), 3e-6)


def test_a_band_that_is_marked_as_alpha_can_be_kept(inputs, read, capsys):
    stored = (65535 * PLANES[:4]).astype(np.uint16)
    tifffile.imwrite(inputs / "a.tif", stored.transpose(1, 2, 0), extrasamples=["unassalpha"])
    (inputs / "b.png").write_bytes(imagecodecs.png_encode(stored.transpose(1, 2, 0).copy()))
    planes = expected(stored / 65535)
    assert_near(read(), (planes[:3] * planes[3] + 1 - planes[3]).expand(2, -1, -1, -1), 2e-6)
    assert "channels = 4 keeps it" in capsys.readouterr().err
    assert_near(read(channels=4), planes[None], 2e-6)


def test_dropped_frames_are_told(inputs, read, capsys):
    first, *rest = (Image.fromarray((255 * plane).astype(np.uint8)) for plane in PLANES)
    first.save(inputs / "a.gif", save_all=True, append_images=rest)
    assert len(read()) == 1
    assert "a.gif, and any file like it: only its first frame" in capsys.readouterr().err


FORMS = [
    ("wav", "WAV", "PCM_16", "FILE"),
    ("wav", "WAV", "PCM_24", "BIG"),
    ("wav", "WAVEX", "FLOAT", "FILE"),
    ("wav", "RF64", "PCM_16", "FILE"),
    ("wav", "WAV", "GSM610", "FILE"),
    ("wav", "WAV", "G721_32", "FILE"),
    ("wav", "WAV", "IMA_ADPCM", "FILE"),
    ("w64", "W64", "PCM_16", "FILE"),
    ("aiff", "AIFF", "PCM_16", "FILE"),
    ("aifc", "AIFF", "FLOAT", "FILE"),
    ("au", "AU", "ULAW", "FILE"),
    ("au", "AU", "PCM_16", "LITTLE"),
    ("caf", "CAF", "PCM_16", "FILE"),
    ("flac", "FLAC", "PCM_16", "FILE"),
    ("ogg", "OGG", "VORBIS", "FILE"),
]


@pytest.mark.parametrize(("suffix", "container", "subtype", "order"), FORMS)
def test_whole_sound_is_read_and_cut_sound_is_skipped(
    inputs, extract, suffix, container, subtype, order
):
    whole = inputs / f"a.{suffix}"
    soundfile.write(whole, TONE, 8000, subtype, order, container)
    for name, lost in (("b", 20), ("c", 300)):
        (inputs / f"{name}.{suffix}").write_bytes(whole.read_bytes()[:-lost])
    store = extract(inputs, features="coefficients", size=4000)
    assert [item["name"][0] for item in store.skipped if "truncated" in item["reason"]] == [
        "b",
        "c",
    ]
    assert_near(inputs_of(store)[0, 0], expected(soundfile.read(whole, 4000)[0]), 2e-6)


@pytest.mark.parametrize("length", [0x7FFFF000, 0xFFFFFFFF])
def test_a_wav_written_to_a_pipe(inputs, read, length):
    soundfile.write(inputs / "a.wav", TONE, 8000)
    data = bytearray((inputs / "a.wav").read_bytes())
    data[4:8] = data[40:44] = length.to_bytes(4, "little")
    (inputs / "a.wav").write_bytes(data)
    assert_near(read()[0, 0], expected(TONE), 1e-4)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_names_that_are_not_utf_8(inputs, extract):
    folder, name = inputs / os.fsdecode(b"\xe9t\xe9"), os.fsdecode(b"caf\xe9")
    folder.mkdir()
    soundfile.write(os.fsencode(folder / f"{name}.wav"), TONE, 8000)
    tifffile.imwrite(folder / f"{name}.tif", PLANES[0])
    np.savetxt(folder / f"{name}.csv", PLANES[0], delimiter=",")
    for kind in ("audio", "images", "tables"):
        store = extract(inputs, kind=kind, strict=True)
        assert (store.classes, store.names[0][:8]) == ([folder.name], f"{folder.name}/{name}")
