"""Files as people have them give the features of a clean copy."""

import io
import pickle
import struct
import zlib

import numpy as np
import pytest
import soundfile
import torch
from PIL import Image

import dtcwt_torch as dt
from tests.helpers import assert_near, noise, stacked

RANDOM = np.random.default_rng(0)
GREY = RANDOM.integers(0, 256, (12, 20), np.uint8)
PALETTE = RANDOM.integers(0, 256, (256, 3), np.uint8)
COLOUR = PALETTE[GREY]
SIGNALS = RANDOM.normal(size=(4, 16)).round(4)


def scattered(x):
    x = torch.as_tensor(np.array(x)).float()
    return dt.Scattering1d()(x) if x.ndim == 3 else dt.Scattering2d()(x)


def as_input(*images):
    return np.stack(images).transpose(0, 3, 1, 2) / 255


def test_images_in_every_mode(inputs, extract):
    colour, indexed = Image.fromarray(COLOUR), Image.fromarray(GREY)
    indexed.putpalette(PALETTE.tobytes())
    exif = Image.Exif()
    exif[0x0112] = 6
    for name, image in {
        "A.PNG": colour,
        "b é.gif": indexed,
        "c.png": indexed,
        "d.png": colour.convert("RGBA"),
        "e.tiff": colour.convert("CMYK"),
    }.items():
        image.save(inputs / name)
    for name in ("f.png", "g.tif"):
        colour.rotate(90, expand=True).save(inputs / name, exif=exif)
    deep = GREY.astype(np.uint16) * 257
    for name, array in {
        "h.png": GREY,
        "i.png": deep,
        "j.tif": deep.astype(">u2"),
        "k.pgm": deep,
        "l.tif": GREY / np.float32(255),
    }.items():
        Image.fromarray(array).save(inputs / name)
    (inputs / "._A.png").write_bytes(b"\0\5\26\7")
    (inputs / "notes.txt").write_text("not an image")
    store = extract(inputs, fit="skip")
    assert (store.skipped, store.names[:2]) == ([], ["A.PNG", "b é.gif"])
    assert_near(
        stacked(store), scattered(as_input(*[COLOUR] * 7, *[np.dstack([GREY] * 3)] * 5)), 1e-6
    )
    for name in ("f.png", "g.tif"):
        assert extract(inputs / name).settings["size"] == [12, 20]
    assert_near(
        extract(inputs / "h.png", channels=1)[0][0], scattered(GREY[None, None] / 255)[0], 1e-6
    )


def test_transparency_shows_white(inputs, extract):
    Image.fromarray(np.dstack([COLOUR, 0 * GREY])).save(inputs / "clear.png")
    assert_near(stacked(extract(inputs)), scattered(np.ones((1, 3, 12, 20))), 1e-6)


def test_mixed_sizes_follow_the_printed_rule(inputs, extract, capsys):
    for name, array in {
        "a": COLOUR,
        "b": COLOUR,
        "c": np.pad(COLOUR, [(0, 0), (3, 3), (0, 0)]),
        "d": COLOUR[:, 2:-2],
    }.items():
        Image.fromarray(array).save(inputs / f"{name}.png")
    cropped = extract(inputs)
    assert "3 (channels) x 12x20 (size); other sizes are scaled to cover" in capsys.readouterr().err
    assert (cropped.settings["size"], cropped.settings["fit"]) == ([12, 20], "crop")
    assert_near(cropped[2][0], cropped[0][0], 1e-6)
    padded = np.pad(COLOUR[:, 2:-2], [(0, 0), (2, 2), (0, 0)])
    assert_near(extract(inputs, fit="pad")[3][0], scattered(as_input(padded))[0], 1e-6)
    assert [item["name"] for item in extract(inputs, fit="skip").skipped] == ["c.png", "d.png"]
    shrunk = np.asarray(Image.fromarray(COLOUR).resize((8, 8), Image.Resampling.BILINEAR))
    assert_near(
        extract(inputs, size="8x8", fit="stretch")[0][0], scattered(as_input(shrunk))[0], 5e-3
    )


def test_audio_in_every_encoding(inputs, extract):
    def tone(rate):
        time = np.arange(rate // 10) / rate
        return np.round(2**14 * np.sin(2000 * time) * np.sin(10 * np.pi * time) ** 2) / 2**15

    for name, subtype in {
        "a.WAV": "PCM_16",
        "b.wav": "PCM_24",
        "c.wav": "FLOAT",
        "d.flac": "PCM_16",
    }.items():
        soundfile.write(inputs / name, tone(8000), 8000, subtype)
    soundfile.write(inputs / "e.wav", np.stack([tone(8000)] * 2, 1), 8000)
    soundfile.write(inputs / "f.wav", np.r_[tone(8000), 0.5, 0.5], 8000)
    soundfile.write(inputs / "g.wav", tone(44100), 44100)
    (inputs / "h.wav").write_bytes((inputs / "b.wav").read_bytes()[:-300])
    store, expected = extract(inputs), scattered(tone(8000)[None, None])
    assert (store.settings["sample_rate"], store.settings["size"]) == (8000, [800])
    assert_near(stacked(store)[:6], expected.expand(6, -1, -1), 1e-6)
    assert_near(store[6][0], expected[0], 1e-3)
    assert store.skipped == [
        {"name": "h.wav", "reason": "it is truncated: shorter than its header says"}
    ]


@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
@pytest.mark.parametrize("change", [np.array, np.asfortranarray, lambda a: a.astype(">f4")])
def test_arrays_in_every_order(inputs, extract, save, change):
    images = RANDOM.normal(size=(5, 8, 12, 3))
    save(inputs / "x", change(images))
    store = extract(inputs, batch_size=2)
    assert_near(stacked(store), scattered(images.transpose(0, 3, 1, 2)), 1e-6)
    assert store.names[4].endswith("[4]")
    assert store.labels.tolist() == [-1] * 5


def test_array_layouts_keys_and_labels(inputs, extract):
    np.savez(inputs / "x", x=np.stack([GREY] * 3), y=[2, 0, 1])
    store = extract(inputs)
    assert_near(store[0][0], scattered(GREY[None, None] / 255)[0], 1e-6)
    assert (store.labels.tolist(), store.classes) == ([2, 0, 1], ["0", "1", "2"])
    np.savez(inputs / "x", one=SIGNALS.T, other=GREY)
    with pytest.raises(ValueError, match=r"x\.npz: it holds the arrays one, other"):
        extract(inputs)
    with pytest.raises(ValueError, match=r"shape \(16, 4\) does not show.*layout"):
        extract(inputs, key="one")
    assert_near(stacked(extract(inputs, key="one", layout="ln")), scattered(SIGNALS[:, None]), 1e-6)


def table(delimiter=",", decimal=".", newline="\n", above=(), before=lambda k: [], values=SIGNALS):
    rows = [before(k) + [str(v).replace(".", decimal) for v in row] for k, row in enumerate(values)]
    return newline.join([*above, *map(delimiter.join, rows), ""])


NAMES = ",".join(f"t{k}" for k in range(16))
TABLES = {
    "plain": table().encode(),
    "mark": table().encode("utf-8-sig"),
    "utf16": table("\t", newline="\r\n").encode("utf-16"),
    "utf16 with no mark": table().encode("utf-16-be"),
    "old mac": table(newline="\r").encode(),
    "semicolons": table(";", ",", above=["sep=;"]).encode(),
    "spaces": table("  ").encode(),
    "quoted commas": ('"' + table('","', ",", '"\n"')[:-1]).encode(),
    "title and header": table(above=["Mesures, été 2024,,,", "", NAMES]).encode("cp1252"),
    "notes": table(above=[f"# {NAMES},notes"]).replace("\n", ",checked\n", 3).encode(),
    "blank rows": table(newline=",\n\n,,,\n").encode(),
    "pandas": table(
        above=["," + ",".join(map(str, range(16)))], before=lambda k: [str(k)]
    ).encode(),
    "labelled": table(above=[f"Label,{NAMES}"], before=lambda k: ["cat"]).encode(),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_as_they_are_saved(inputs, extract, name):
    (inputs / "x.CSV").write_bytes(TABLES[name])
    assert_near(stacked(extract(inputs, strict=True, batch_size=3)), scattered(SIGNALS[:, None]), 0)


def test_tables_with_signals_in_columns(inputs, extract):
    (inputs / "x.csv").write_text(table(values=SIGNALS.T))
    assert_near(stacked(extract(inputs, layout="LN")), scattered(SIGNALS[:, None]), 0)
    (inputs / "x.csv").write_text(table(decimal=",", above=["Volts"], values=SIGNALS[:1].T))
    assert_near(stacked(extract(inputs, delimiter=";")), scattered(SIGNALS[:1, None]), 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(values=SIGNALS.T), "only 4 columns; give layout"),
        (table(decimal=",", values=SIGNALS[:1].T), "commas mark decimals"),
        (table(";", ",") + table(";"), "one decimal mark"),
        (table("\t", ",", values=np.full((2, 9), 1.234)), "decimals or thousands"),
        (table(values=np.arange(32).reshape(2, 16)), "column numbers or a signal"),
    ],
)
def test_ambiguous_tables_name_the_cause(inputs, extract, text, message):
    (inputs / "x.csv").write_text(text)
    with pytest.raises(ValueError, match=rf"x\.csv: .*{message}"):
        extract(inputs)


def test_bad_rows_are_skipped_and_never_taken_for_a_header(inputs, extract):
    rows = table().splitlines()
    (inputs / "x.csv").write_text(
        "\n".join(["#N/A" + ",1" * 15, rows[1], "1.5,2.5", "nan" + ",1" * 15, rows[2]])
    )
    store = extract(inputs)
    assert store.names == ["x.csv[1]", "x.csv[4]"]
    reasons = [item["reason"] for item in store.skipped]
    assert [
        "line 1 has '#N/A" in reasons[0],
        "has 2 cells" in reasons[1],
        "not finite" in reasons[2],
    ] == [True] * 3


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


def test_broken_arrays_are_skipped_and_nothing_is_unpickled(inputs, extract):
    signals = noise(3, 16).numpy()
    signals[1, 5] = np.inf
    np.save(inputs / "a", signals)
    np.save(inputs / "b", np.array([Bomb()], dtype=object))
    np.savez(inputs / "c", np.array([Bomb()], dtype=object))
    (inputs / "d.npy").write_bytes(pickle.dumps(Bomb()))
    (inputs / "e.npy").write_bytes((inputs / "a.npy").read_bytes()[:-8])
    (inputs / "f.npz").write_bytes(b"")
    np.save(inputs / "g", signals + 0j)
    store = extract(inputs)
    assert store.names == ["a.npy[0]", "a.npy[2]"]
    assert [item["name"][0] for item in store.skipped] == list("abcdefg")
    assert "never unpickled" in store.skipped[1]["reason"]
    with pytest.raises(ValueError, match=r"a\.npy\[1\]: .*not finite"):
        extract(inputs, strict=True)


def test_a_huge_image_is_refused_from_its_header(inputs, extract):
    file = io.BytesIO()
    Image.fromarray(GREY).save(file, "png")
    small = file.getvalue()
    header = b"IHDR" + struct.pack(">II", 60_000, 60_000) + small[24:29]
    (inputs / "huge.png").write_bytes(
        small[:12] + header + struct.pack(">I", zlib.crc32(header)) + small[33:]
    )
    (inputs / "small.png").write_bytes(small)
    (inputs / "truncated.png").write_bytes(small[:100])
    reasons = [item["reason"] for item in extract(inputs).skipped]
    assert "3,600,000,000 values, past max_values" in reasons[0]
    assert "truncated" in reasons[1]
    with pytest.raises(ValueError, match="no item can be read"):
        extract(inputs, max_values=200)
