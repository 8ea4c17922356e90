"""The job among other processes, under limits, and when its input has changed."""

import contextlib
import gc
import json
import os
import shutil
import sys
import types
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

import dtcwt_torch as dt
from dtcwt_torch.extract import ranks, resources
from dtcwt_torch_cli.commands import extract as command
from tests.helpers import noise, run_python, torchrun


@pytest.fixture
def folder(inputs):
    for k in range(4):
        Image.effect_noise((16, 16), 50).save(inputs / f"{k}.png")
    return inputs


LATE_RANK = """
import datetime, os, sys, time, torch, dtcwt_torch as dt
from torch import distributed

out, rank = sys.argv[1], int(os.environ["RANK"])

class Slow(list):
    def __getitem__(self, index):
        time.sleep(6 * (index == 7 and rank == 1 and distributed.is_initialized() and not slept))
        slept.extend([1] * (index == 7 and distributed.is_initialized()))
        return super().__getitem__(index)

slept, items = [], Slow(torch.arange(128.0).view(8, 1, 16))
for late in (1, 0):
    time.sleep(rank == late)
    assert len(dt.extract_features(items, f"{out}/{late}", shard_items=2)) == 8
assert not distributed.is_initialized()
try:
    dt.extract_features(items if rank else [], f"{out}/none")
    sys.exit("one rank's failure did not reach the other")
except ValueError as error:
    assert "no item" in str(error)
distributed.init_process_group("gloo", timeout=datetime.timedelta(seconds=4))
assert len(dt.extract_features(items, f"{out}/own", shard_items=2)) == 8
distributed.barrier()
distributed.destroy_process_group()
"""


@pytest.mark.slow
def test_late_ranks_in_several_calls_and_beside_a_group_with_a_short_timeout(tmp_path):
    (tmp_path / "script.py").write_text(LATE_RANK)
    torchrun(tmp_path / "script.py", tmp_path)
    assert len(dt.load_features(tmp_path / "own")) == 8


def test_each_rank_makes_its_own_gpu_the_current_one(monkeypatch):
    current = [0]
    monkeypatch.setenv("LOCAL_RANK", "3")
    monkeypatch.setattr(torch, "zeros", lambda *_, **__: torch.ones(1))
    for name, function in {
        "is_available": lambda: True,
        "device_count": lambda: 2,
        "set_device": lambda device: current.append(device.index),
        "current_device": lambda: current[-1],
        "device": lambda _: contextlib.nullcontext(),
    }.items():
        monkeypatch.setattr(torch.cuda, name, function)
    with ranks.on_device(None) as device:
        assert (device, current) == (torch.device("cuda", 1), [0, 1])


def test_torchrun_passes_every_flag_on_or_another_that_means_the_same():
    from torch.distributed.run import get_args_parser

    def is_passed_on(flag):
        with contextlib.suppress(SystemExit):
            given = ["-m", "dtcwt_torch", "extract", flag]
            return get_args_parser().parse_args(given).training_script_args == given[2:]

    flags = [flag for p in command.params for flag in p.opts + p.secondary_opts]
    assert {flag for flag in flags if not is_passed_on(flag)} <= {"--log"}
    assert "--logarithm" in flags


UNGUARDED = """
import multiprocessing, sys, dtcwt_torch as dt
multiprocessing.set_start_method("spawn", force=True)
print(len(dt.extract_features(sys.argv[1], sys.argv[2], workers=2, batch_size=1)))
"""


@pytest.mark.slow
def test_a_script_with_no_main_guard_where_processes_spawn(folder, tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED)
    assert run_python(tmp_path / "script.py", folder, tmp_path / "store").split() == ["4"]
    (tmp_path / "script.py").write_text(UNGUARDED + "if __name__ == '__main__': pass\n")
    with pytest.raises(AssertionError, match="a worker is running the main script again"):
        run_python(tmp_path / "script.py", folder, tmp_path / "other")


IN_A_NOTEBOOK = """
import multiprocessing, sys, torch, dtcwt_torch as dt
from dtcwt_torch.extract.resources import why_workers_cannot_start
multiprocessing.set_start_method("spawn", force=True)

class Mine(list):
    pass

items = torch.rand(4, 1, 16)
assert why_workers_cannot_start(torch.utils.data.TensorDataset(items)) is None
some = torch.utils.data.Subset(Mine(items), [0, 2])
print(len(dt.extract_features(some, sys.argv[1], workers=1)))
"""


def test_a_dataset_from_a_notebook_where_processes_spawn(tmp_path):
    assert run_python("-c", IN_A_NOTEBOOK, tmp_path / "store").split() == ["2"]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_shards_are_unmapped_with_their_dataset(folder, tmp_path):
    store = dt.extract_features(folder, tmp_path / "store", workers=0, shard_items=2)
    kept = [store[3], store.names, store.labels]
    assert str(tmp_path / "store") in Path("/proc/self/maps").read_text()
    del store
    gc.collect()
    assert str(tmp_path / "store") not in Path("/proc/self/maps").read_text()
    assert kept[0][0].isfinite().all()


def test_a_store_of_no_items_is_an_error_that_leaves_nothing_in_the_way(folder, tmp_path):
    with pytest.raises(ValueError, match=r"no item can be read\. 0\.png: its size is"):
        dt.extract_features(folder, tmp_path / "store", size=8, fit="skip", workers=0)
    assert len(dt.extract_features(folder, tmp_path / "store", workers=0)) == 4


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"size": "6000x6000"}, "GB of memory.*max_memory"),
        ({"size": 1024, "levels": 4, "oversampling": 4}, "GB of memory"),
        ({"channels": 50_000}, "channels is 50000, and the items have 3"),
        ({"max_memory": 1e-6}, "may take 1e-06 GB"),
    ],
)
def test_what_cannot_fit_is_refused_before_any_work(
    folder, tmp_path, monkeypatch, settings, message
):
    monkeypatch.setattr(resources, "_memory", lambda: 16e9)
    monkeypatch.setattr(dt.Scattering2d, "forward", lambda *_: pytest.fail("it ran"))
    with pytest.raises(ValueError, match=message):
        dt.extract_features(folder, tmp_path / "store", **settings)
    assert not (tmp_path / "store").exists()


def test_a_full_disk_is_foreseen(folder, extract, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=30_000))
    with pytest.raises(OSError, match=r"need 3\.76e-05 GB"):
        extract(folder)


def test_a_refused_resume_names_what_changed_and_a_copy_can_be_accepted(folder, tmp_path):
    def run(source, **options):
        return dt.extract_features(source, tmp_path / "store", workers=0, shard_items=2, **options)

    (tmp_path / "meta.csv").write_text("".join(f"{k}.png,{k % 2}\n" for k in range(4)))
    expected = run(folder, labels=tmp_path / "meta.csv")[3][0]
    copy = shutil.copytree(folder, tmp_path / "copy")
    os.utime(copy / "2.png", (1, 1))
    (tmp_path / "store" / "shard-000001.safetensors").unlink()
    labels = Path(shutil.copy(tmp_path / "meta.csv", tmp_path / "moved.csv"))
    with pytest.raises(ValueError, match=r"given new times: 2\.png .*ignore_times"):
        run(copy, labels=labels)
    assert run(copy, labels=labels, ignore_times=True)[3][0].equal(expected)
    assert len(run(copy, labels=labels)) == 4
    labels.write_text("".join(f"{k}.png,{k // 2}\n" for k in range(4)))
    with pytest.raises(ValueError, match="some items have other labels"):
        run(copy, labels=labels)
    (copy / "0.png").rename(copy / "9.png")
    (copy / "1.png").write_bytes((copy / "1.png").read_bytes() + b"\0")
    with pytest.raises(ValueError, match=r"added: 9\.png; .*removed: 0\.png; .*in size: 1\.png"):
        run(copy, labels=labels, ignore_times=True)


def test_a_store_with_only_the_keys_that_format_1_requires_resumes(inputs, tmp_path):
    np.save(inputs / "x.npy", noise(4, 16).numpy())
    dt.extract_features(inputs, tmp_path / "store", shard_items=2)
    path = tmp_path / "store" / "manifest.json"
    manifest = json.loads(path.read_text())
    manifest["input"] = {name: manifest["input"][name] for name in ("items", "digest")}
    for name in ("labels", "label_column", "label_pattern", "like", "drop_columns"):
        del manifest["settings"][name]
    path.write_text(json.dumps(manifest | {"complete": False}))
    assert len(dt.extract_features(inputs, tmp_path / "store", shard_items=2)) == 4


@pytest.mark.parametrize(
    ("name", "advice"),
    [("a.dcm", "pydicom"), ("a.M4A", "ffmpeg"), ("a.xyz", "convert it to one of")],
)
def test_an_unsupported_format_gets_advice(inputs, extract, name, advice):
    (inputs / name).touch()
    for source in (inputs, inputs / name):
        with pytest.raises(ValueError, match=advice):
            extract(source)
