import contextlib
import io
import json
import pickle
import random
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile
import torch
from PIL import Image
from safetensors.numpy import load_file
from torch.utils.data import DataLoader, IterableDataset, SubsetRandomSampler, TensorDataset
from torchvision.datasets import ImageFolder

import dtcwt_torch as dt
from dtcwt_torch._text import read_toml
from tests.extract.writers import LOG_SETTINGS, write_logs
from tests.helpers import DATA, ROOT, assert_near, noise, stacked, torchrun

IMAGES = np.random.default_rng(0).integers(0, 256, (9, 8, 12, 3), np.uint8)
X = torch.from_numpy(IMAGES).permute(0, 3, 1, 2) / 255


@pytest.fixture
def folder(inputs):
    for k, image in enumerate(IMAGES):
        path = inputs / ("cats" if k < 4 else "dogs/big") / f"{k}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(image).save(path)
    return inputs


def contents(store):
    return {path.name: path.read_bytes() for path in store.iterdir()}


@pytest.mark.parametrize(
    ("settings", "layer"),
    [
        ({}, dt.Scattering2d()),
        (
            {"levels": 1, "log": True, "transform": "packet"},
            dt.Scattering2d(1, 2, dt.PacketDTCWT2d(), log=True),
        ),
        (
            {"features": "Energies", "transform": "fourier", "wavelet": "db2"},
            dt.SubbandEnergy(dt.FourierDTCWT2d(3, "db2")),
        ),
        ({"features": "coefficients", "biort": "legall"}, dt.DTCWT2d(3, "legall")),
    ],
)
def test_stored_features_are_the_layers(device, folder, extract, settings, layer):
    store = extract(folder, device=device, shard_items=4, batch_size=3, **settings)
    ((features, labels),) = DataLoader(store, 9)
    assert_near(features, layer(X.to(device)), 2e-6)
    assert (store.classes, labels.tolist()) == (["cats", "dogs"], [0] * 4 + [1] * 5)
    assert store.names[-1] == "dogs/big/8.png"
    if isinstance(features, dt.Pyramid):
        assert_near(layer.inverse(store[-1][0].to(device)), X[-1], 5e-6)


def test_octaves_volumes_and_histograms(inputs, extract, tmp_path):
    x, other = noise(9, 1, 64).float(), noise(4, 1, 64, seed=1).float()
    volumes = x.view(9, 1, 4, 4, 4)
    assert_near(stacked(extract(list(volumes), levels=1)), dt.Scattering3d(1)(volumes), 1e-6)
    found = stacked(extract(list(x), levels=4, per_octave=4))
    assert_near(found, dt.Scattering1d(4, per_octave=4)(x), 1e-6)
    layer = dt.BandHistogram1d().fit(x)
    for _ in range(2):  # The second run finds the work done.
        train = dt.extract_features(list(x), tmp_path / "train", features="histograms")
    assert_near(stacked(train), layer(x), 0)
    assert_near(stacked(extract(list(other), like=train)), layer(other), 0)
    with pytest.raises(ValueError, match="like gives other thresholds"):
        dt.extract_features(
            list(x), tmp_path / "train", like=extract(list(other), features="histograms")
        )


def test_workers_give_the_same_store_and_can_read_it(folder, extract):
    store = pickle.loads(pickle.dumps(extract(folder, workers=2, batch_size=2, shard_items=3)))
    assert_near(next(iter(DataLoader(store, 9, num_workers=1)))[0], stacked(extract(folder)), 1e-6)


class Stream(IterableDataset):
    def __iter__(self):
        return ({"image": x, "label": k} for k, x in enumerate(X))


def test_datasets_and_loaders(folder, extract):
    expected, labelled = dt.Scattering2d()(X), TensorDataset(X, torch.arange(9))
    for source in (
        labelled,
        DataLoader(labelled, 2, shuffle=True),
        Stream(),
        DataLoader(Stream(), 4),
    ):
        store = extract(source, shard_items=4)
        assert_near(stacked(store), expected, 1e-6)
        assert store.labels.tolist() == list(range(9))
    assert extract(DataLoader(labelled, sampler=SubsetRandomSampler([7, 2]))).labels.tolist() == [
        2,
        7,
    ]
    doubled = DataLoader(list(X), 3, collate_fn=lambda items: 2 * torch.stack(items))
    assert_near(stacked(extract(doubled)), 2 * expected, 1e-6)
    store = extract(ImageFolder(folder))
    assert_near(stacked(store), expected, 1e-6)
    assert (store.classes, store.names[0]) == (["cats", "dogs"], str(folder / "cats" / "0.png"))


def test_changes_are_never_mixed(folder, tmp_path):
    out = tmp_path / "store"
    dt.extract_features(folder, out, workers=0)
    before = contents(out)
    dt.extract_features(
        folder, out, workers=0, levels=2, batch_size=2
    )  # The same job, spelled out.
    with pytest.raises(ValueError, match="levels was 2 and is now 1"):
        dt.extract_features(folder, out, levels=1)
    Image.fromarray(IMAGES[5]).save(folder / "cats" / "0.png")
    with pytest.raises(ValueError, match=r"input files were .*: cats/0\.png"):
        dt.extract_features(folder, out)
    assert contents(out) == before
    store = dt.extract_features(folder, out, workers=0, overwrite=True)
    assert_near(store[0][0], store[5][0], 0)
    with pytest.raises(ValueError, match="has other files"):
        dt.extract_features(folder, folder, overwrite=True)


def test_a_changed_dataset_is_noticed(tmp_path):
    items = list(X.clone())
    dt.extract_features(items, tmp_path / "store", shard_items=2)
    assert len(dt.extract_features(items, tmp_path / "store", shard_items=2)) == 9
    items[6][0, 0, 0] += 1
    with pytest.raises(ValueError, match="no longer gives"):
        dt.extract_features(items, tmp_path / "store", shard_items=2)


def test_a_damaged_store_does_not_load_and_is_mended(folder, tmp_path):
    out = tmp_path / "store"
    dt.extract_features(folder, out, workers=0, shard_items=4)
    before = contents(out)
    (out / "shard-000001.safetensors").write_bytes(before["shard-000001.safetensors"][:-5])
    with pytest.raises(ValueError, match=r"000001.*damaged"):
        dt.load_features(out)
    dt.extract_features(folder, out, workers=0, shard_items=4)
    assert contents(out) == before
    (out / "manifest.json").write_text(
        json.dumps(json.loads(before["manifest.json"]) | {"version": 4})
    )
    with pytest.raises(ValueError, match=r"version 4.*upgrade"):
        dt.load_features(out)


@pytest.fixture
def signals(inputs, tmp_path):
    """A job of 150 shards, and what it gives when nothing stops it."""
    x = noise(600, 32).numpy()
    x[301] = np.nan
    np.save(inputs / "x.npy", x)
    dt.extract_features(inputs, tmp_path / "whole", shard_items=4)
    return [
        "-m",
        "dtcwt_torch",
        "extract",
        inputs,
        "--out",
        tmp_path / "store",
        "--shard-items",
        "4",
    ]


@pytest.mark.slow
def test_killed_at_random_moments(signals, inputs, tmp_path):
    out, generator = tmp_path / "store", random.Random(0)
    for shards in (0, 15, 40):
        process = subprocess.Popen([sys.executable, *signals], stderr=subprocess.DEVNULL)
        while process.poll() is None and len(list(out.glob("*.[js]*[ns]"))) <= shards:
            time.sleep(0.001)
        time.sleep(generator.uniform(0, 0.005))
        process.kill()
        assert process.wait() == (1 if sys.platform == "win32" else -9)
        with pytest.raises(ValueError, match="unfinished"):
            dt.load_features(out)
    dt.extract_features(inputs, out, shard_items=4)
    assert contents(out) == contents(tmp_path / "whole")


def test_stopped_by_a_write_error(folder, tmp_path):
    resource = pytest.importorskip("resource", reason="Windows cannot limit the size of a file")
    out, limit = tmp_path / "store", resource.getrlimit(resource.RLIMIT_FSIZE)
    (folder / "cats" / "0.png").write_bytes(b"broken")  # So the first shard is the smallest.
    dt.extract_features(folder, tmp_path / "whole", shard_items=2, workers=0)
    first = tmp_path / "whole" / "shard-000000.safetensors"
    for size, failing in [(500, "manifest"), (first.stat().st_size, "shard-000001")]:
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, limit[1]))
        try:
            with (
                contextlib.redirect_stderr(io.StringIO()),
                pytest.raises(OSError, match=f"cannot write.*{failing}"),
            ):
                dt.extract_features(folder, out, shard_items=2, workers=0)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    assert set(contents(out)) == {"manifest.json", first.name}
    dt.extract_features(folder, out, shard_items=2, workers=0)
    assert contents(out) == contents(tmp_path / "whole")


@pytest.mark.slow
def test_two_ranks_give_the_store_that_one_does(folder, tmp_path):
    dt.extract_features(folder, tmp_path / "one", shard_items=2, workers=0)
    torchrun("-m", "dtcwt_torch", "extract", folder, "--out", tmp_path / "two", "--shard-items", 2)
    assert contents(tmp_path / "two") == contents(tmp_path / "one")


@pytest.mark.parametrize("kind", ["scattering", "coefficients"])
def test_format_1_still_opens(kind):
    folder, x = DATA / "store_format1" / kind, torch.arange(48.0).view(3, 1, 16).sin()
    store = dt.load_features(folder)
    assert store.names == ["a/x.npy[0]", "a/x.npy[1]", "b/x.npy[1]"]
    assert (store.classes, store.labels.tolist(), store.skipped[0]["name"]) == (
        ["a", "b"],
        [0, 0, 1],
        "b/x.npy[0]",
    )
    ((features, _),) = DataLoader(store, 3)
    if kind == "coefficients":
        assert_near(dt.IDTCWT1d()(features), x, 5e-6)
    else:
        shards = json.loads((folder / "manifest.json").read_text())["shards"]
        without_us = np.concatenate([load_file(folder / s["file"])["features"] for s in shards])
        assert_near([features, torch.from_numpy(without_us)], [dt.Scattering1d()(x)] * 2, 1e-6)


@pytest.mark.parametrize("kind", ["histograms", "octaves"])
def test_stores_of_the_second_release_open_and_can_be_matched(extract, kind):
    x = torch.from_numpy(np.sin(np.arange(6 * 32.0) ** 1.5).reshape(6, 1, 32)).float()
    store = dt.load_features(DATA / "store_format1" / kind)
    assert (store.classes, store.labels.tolist()) == (["a", "b"], [0, 0, 0, 1, 1, 1])
    again = extract(list(x), like=DATA / "store_format1" / kind)
    # A sample that lies on a threshold may fall to either side.
    assert (stacked(again) - stacked(store)).abs().mean() < 1e-4


@pytest.mark.parametrize("kind", ["mirrored", "energies", "dwt", "windows"])
def test_format_2_opens_whole_and_can_be_matched(extract, kind):
    x = torch.from_numpy(np.sin(np.arange(6 * 32.0) ** 1.5).reshape(6, 1, 32)).float()
    store = dt.load_features(DATA / "store_format2" / kind)
    again = extract(list(x), like=DATA / "store_format2" / kind)
    assert (store.channel_names, store.sample_rate) == (None, None)
    assert store.labels.tolist() == [0] * (len(again) // 2) + [1] * (len(again) // 2)
    for (stored, _), (fresh, _) in zip(store, again, strict=True):
        assert getattr(stored, "origin", None) == getattr(fresh, "origin", None)
        assert_near(stored, fresh, 1e-5)
    if kind == "windows":
        assert (set(store.groups), store.starts.tolist()) == ({"a", "b"}, [0, 12] * 6)


@pytest.mark.parametrize(
    ("release", "source", "settings"),
    [
        ("cb2b0c8", "06_xy/X.npy", {"labels": "none"}),
        ("270a5c0", "01_ucr_TRAIN.tsv", {"label_column": 0}),
        ("1ed232e", "01_ucr_TRAIN.tsv", {"label_column": 0, "features": "energies"}),
    ],
)
def test_a_store_that_a_release_left_unfinished_resumes(
    extract, tmp_path, release, source, settings
):
    out = shutil.copytree(*DATA.glob(f"store_format*/unfinished_{release}"), tmp_path / "out")
    kept, source = (out / "shard-000000.safetensors").read_bytes(), DATA / "inputs" / source
    store = dt.extract_features(source, out, shard_items=4, ignore_times=True, **settings)
    fresh = extract(source, **settings)
    assert (out / "shard-000000.safetensors").read_bytes() == kept
    assert_near([stacked(store), store.labels], [stacked(fresh), fresh.labels], 1e-6)
    assert (list(store.groups), store.starts.tolist()) == (fresh.names, [0] * len(fresh))


def test_logs_that_format_2_left_unfinished_resume_unless_they_now_read_otherwise(
    extract, inputs, tmp_path
):
    def resume(name):
        out = tmp_path / name
        shutil.copytree(DATA / "store_format2" / f"logs_{name}", out, dirs_exist_ok=True)
        return dt.extract_features(inputs, out, shard_items=4, ignore_times=True, **LOG_SETTINGS)

    write_logs(inputs, is_swapped=False)
    store, fresh = resume("alike"), extract(inputs, **LOG_SETTINGS)
    assert np.array_equal(store, fresh)
    assert (store.targets.tolist(), store.sample_rate) == ([1.5] * 4 + [2.5] * 4, 100)
    (inputs / "metadata.csv").write_text("file_name,load\na.csv,9\nb.csv,2.5\n")
    with pytest.raises(ValueError, match="other targets or groups"):
        resume("alike")
    write_logs(inputs, is_swapped=True)
    with pytest.raises(ValueError, match="stored channels by position"):
        resume("swapped")


@pytest.mark.parametrize("changed", ["target", "group"])
def test_other_targets_or_groups_make_another_job(inputs, tmp_path, changed):
    write_logs(inputs, is_swapped=False)
    x, settings = np.zeros((2, 16)), LOG_SETTINGS | {"group_column": "who"}

    def runs(target, group):
        table = f"file_name,load,who\na.csv,{target},{group}\nb.csv,2,q\n"
        (inputs / "metadata.csv").write_text(table)
        yield lambda: dt.extract_features(inputs, tmp_path / "files", **settings)
        yield lambda: dt.extract_features((x, [target, 2.5], [group, "q"]), tmp_path / "arrays")

    for run in [*runs(0.5, "p"), *runs(0.5, "p")]:
        assert run().targets[0] == 0.5
    for run in runs(*((1.5, "p") if changed == "target" else (0.5, "r"))):
        with pytest.raises(ValueError, match=r"other targets.* groups"):
            run()


def test_names_are_printed_as_text(inputs, extract, capsys):
    if sys.platform == "win32":
        pytest.skip("Windows has no such names")
    for folder in ("a\x1b[31m", "b\n"):
        (inputs / folder).mkdir()
        np.save(inputs / folder / "x.npy", np.zeros(16))
    extract(inputs)
    assert r"2 classes: a\x1b[31m (1), b\n (1)" in capsys.readouterr().err


def test_scattering_takes_its_padding(extract):
    x = noise(3, 1, 21, dtype=torch.float32)
    store = extract(list(x), levels=3, padding="symmetric")
    assert_near(stacked(store), dt.Scattering1d(3, padding="symmetric")(x), 1e-6)
    assert store.settings["padding"] == "symmetric"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"levles": 2}, "unknown key 'levles'. Did you mean 'levels'"),
        ({"levels": "2"}, "levels must be a whole number, got '2'"),
        ({"features": "scatter"}, "Did you mean 'scattering'"),
        ({"wavelet": "db2"}, "wavelet has no meaning with transform = 'dtcwt'"),
        ({"features": "energies", "order": 1}, "order has no meaning"),
        ({"per_octave": 4}, "are for signals"),
        ({"size": "8x8x8"}, "size must be like 64x48"),
        ({"size": 10**6}, "too large"),
        ({"sample_rate": 8000}, "no meaning for images"),
        ({"kind": "audio"}, "has no audio"),
        ({"device": "gpu"}, "device 'gpu' cannot be used"),
    ],
)
def test_bad_settings(folder, extract, settings, message):
    with pytest.raises(ValueError, match=message):
        extract(folder, **settings)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_configs_in_any_encoding_and_overridden(folder, extract, tmp_path, encoding):
    config = tmp_path / "config.toml"
    config.write_bytes("# réglages\r\n\r\nlevels = 1\r\nlog-offset = 2\r\n".encode(encoding))
    settings = extract(folder, config=config, levels=3).settings
    assert (settings["levels"], settings["log_offset"]) == (3, 2.0)


@pytest.mark.parametrize("name", ["images", "audio", "signals"])
def test_the_sample_configs(folder, extract, name):
    soundfile.write(folder / "x.wav", noise(3000).numpy() / 9, 8000)
    np.savetxt(folder / "x.csv", noise(2, 64).numpy(), delimiter=",")
    config = ROOT / "configs" / f"extract_{name}.toml"
    store = extract(folder, config=config, kind=name.replace("signals", "tables"))
    assert store.settings["levels"] == read_toml(config)["levels"]
    assert stacked(store).isfinite().all()
