"""No run loses a user's file, and no store mixes two jobs."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest
from safetensors.torch import load_file

import dtcwt_torch as dt
from dtcwt_torch.extract.store import files as store
from tests.helpers import assert_near, noise, stacked

X = list(noise(6, 1, 16).float())
USERS_FILES = [".tmpbackup", "shard-1.tar.partial", "manifest.json.old.partial", "notes.txt"]
USERS_FILES += ["shard-best.safetensors", "shard-000009.safetensors"]


def snapshot(folder):
    return {p.name: (p.read_bytes(), p.stat().st_mtime_ns) for p in folder.iterdir()}


def fill(folder, names):
    folder.mkdir(exist_ok=True)
    for name in names:
        (folder / name).write_text("mine")


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("manifest", [[], ["manifest.json"]])
def test_a_folder_that_is_refused_is_untouched(tmp_path, overwrite, manifest):
    fill(tmp_path, [*USERS_FILES, *manifest, "shard-000000.safetensors.12.partial"])
    before = snapshot(tmp_path), tmp_path.stat().st_mtime_ns
    with pytest.raises(ValueError, match=r"other files|manifest\.json"):
        dt.extract_features(X, tmp_path, overwrite=overwrite)
    assert (snapshot(tmp_path), tmp_path.stat().st_mtime_ns) == before


@pytest.mark.parametrize("overwrite", [False, True])
def test_in_a_store_only_our_own_files_go(tmp_path, overwrite):
    fill(tmp_path, [".tmpbackup"])
    dt.extract_features(X, tmp_path, shard_items=2)
    ours = {path.name for path in tmp_path.iterdir()}
    assert ".tmpbackup" in ours
    fill(tmp_path, [*USERS_FILES, "manifest.json.7.partial"])
    fill(tmp_path / "shard-000001.safetensors.12.partial", [".tmpAbC123"])
    dt.extract_features(X, tmp_path, shard_items=2, overwrite=overwrite)
    assert set(snapshot(tmp_path)) == ours | set(USERS_FILES)


def test_a_longer_job_does_not_replace_a_users_file(tmp_path):
    dt.extract_features(X, tmp_path)
    fill(tmp_path, ["shard-000002.safetensors"])
    before = snapshot(tmp_path)
    with pytest.raises(ValueError, match=r"000002.*not part of the store"):
        dt.extract_features(X, tmp_path, shard_items=2, overwrite=True)
    assert snapshot(tmp_path) == before


@pytest.fixture
def second_run(monkeypatch):
    """Has a function run in the middle of the next job, after its first shard."""

    def schedule(action):
        write = store.write_shard

        def write_then_act(*arguments):
            monkeypatch.setattr(store, "write_shard", write)
            write(*arguments)
            action()

        monkeypatch.setattr(store, "write_shard", write_then_act)

    return schedule


@pytest.mark.parametrize("options", [{}, {"log": True, "overwrite": True}])
def test_a_second_run_is_refused(tmp_path, second_run, options):
    def refused():
        with pytest.raises(ValueError, match="another run is writing"):
            dt.extract_features(X, tmp_path, shard_items=2, **options)

    second_run(refused)
    features = stacked(dt.extract_features(X, tmp_path, shard_items=2))
    assert_near(features[5], dt.Scattering1d()(X[5]), 1e-6)


@pytest.mark.skipif(sys.platform == "win32", reason="mocks flock")
def test_without_locks_two_jobs_still_never_mix(tmp_path, second_run, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "not implemented")

    monkeypatch.setattr("fcntl.flock", no_locks)
    other = {"shard_items": 2, "log": True}
    second_run(lambda: dt.extract_features(X, tmp_path, overwrite=True, **other))
    with pytest.raises(ValueError, match="another job"):
        dt.extract_features(X, tmp_path, shard_items=2)
    with pytest.raises(ValueError, match="from another job"):
        dt.load_features(tmp_path)
    mended = stacked(dt.extract_features(X, tmp_path, **other))
    assert_near(mended[5], dt.Scattering1d(log=True)(X[5]), 1e-6)


def test_each_shard_names_its_job(tmp_path):
    for name, log in (("plain", False), ("log", True)):
        dt.extract_features(X, tmp_path / name, log=log)
        job = json.loads((tmp_path / name / "manifest.json").read_text())["job"]
        shard = tmp_path / name / "shard-000000.safetensors"
        assert store.decoded(load_file(shard)["record"])["job"] == job
    shutil.copy(shard, tmp_path / "plain")
    with pytest.raises(ValueError, match="from another job"):
        dt.load_features(tmp_path / "plain")


STUCK_IN_A_WORKER = """
import multiprocessing, os, pathlib, sys, time, torch, dtcwt_torch as dt

multiprocessing.set_start_method("fork")

class Stuck(list):
    def __getitem__(self, index):
        if torch.utils.data.get_worker_info():
            pathlib.Path(sys.argv[2], str(os.getpid())).touch()
            time.sleep(120)
        return super().__getitem__(index)

dt.extract_features(Stuck(torch.zeros(6, 1, 16)), sys.argv[1], workers=1)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_killed_run_frees_the_store_though_its_worker_lives(tmp_path, inputs):
    out = tmp_path / "store"
    process = subprocess.Popen([sys.executable, "-c", STUCK_IN_A_WORKER, out, inputs])
    while process.poll() is None and not any(inputs.iterdir()):
        time.sleep(0.05)
    (worker,) = inputs.iterdir()
    try:
        with pytest.raises(ValueError, match="another run is writing"):
            dt.extract_features(X, out, overwrite=True)
        process.kill()
        process.wait()
        assert len(dt.extract_features(X, out, overwrite=True)) == 6
    finally:
        process.kill()
        os.kill(int(worker.name), signal.SIGKILL)
