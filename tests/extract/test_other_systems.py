"""What Windows and macOS do to files, acted out wherever the tests run."""

import sys
import unicodedata
from pathlib import Path

import numpy as np
import pytest
from safetensors import safe_open

import dtcwt_torch as dt


@pytest.fixture
def folder(inputs):
    np.save(inputs / "x.npy", np.random.default_rng(0).normal(size=(5, 32)))
    return inputs


@pytest.fixture
def files_in_use_stay(monkeypatch):
    """As on Windows, where a mapped file can be neither renamed nor deleted."""
    if sys.platform == "win32":
        return
    if sys.platform != "linux":
        pytest.skip("reads /proc")

    def refusing(method):
        def call(path, *arguments, **options):
            if f"{path}\n" in Path("/proc/self/maps").read_text():
                raise PermissionError(13, "it is being used by another process", str(path))
            return method(path, *arguments, **options)

        return call

    for name in ("rename", "unlink"):
        monkeypatch.setattr(Path, name, refusing(getattr(Path, name)))


def test_a_store_that_a_dataset_has_open_is_overwritten(folder, tmp_path, files_in_use_stay):
    old = dt.extract_features(folder, tmp_path / "store", workers=0, shard_items=2)
    shape = old[3][0].shape
    new = dt.extract_features(folder, tmp_path / "store", workers=0, order=1, overwrite=True)
    assert new[3][0].shape != shape


def test_a_store_that_something_else_has_open_is_left_whole(folder, tmp_path, files_in_use_stay):
    count = len(dt.extract_features(folder, tmp_path / "store", workers=0, shard_items=2))
    with (
        safe_open(tmp_path / "store" / "shard-000001.safetensors", "pt"),
        pytest.raises(ValueError, match=r"shard-000001.* is in use"),
    ):
        dt.extract_features(folder, tmp_path / "store", workers=0, order=1, overwrite=True)
    assert len(list(dt.load_features(tmp_path / "store"))) == count


def save_signals(folder, form, *names):
    for name in names:
        path = folder / unicodedata.normalize(form, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, np.arange(16.0))
    return folder


@pytest.mark.parametrize(("on_disk", "typed"), [("NFD", "NFC"), ("NFC", "NFD")])
class TestAccents:
    @pytest.mark.parametrize("cell", ["café.npy", "café", "été/café.npy"])
    def test_a_file_finds_its_row(self, tmp_path, on_disk, typed, cell):
        source = save_signals(tmp_path / "in", on_disk, "été/café.npy", "été/tea.npy")
        table = tmp_path / "table.csv"
        text = f"file,catégorie,other\n{cell},b,1\ntea.npy,a,2\n"
        table.write_text(unicodedata.normalize(typed, text), "utf-8")
        column = unicodedata.normalize(on_disk, "catégorie")
        store = dt.extract_features(source, tmp_path / "out", labels=table, label_column=column)
        assert store.labels.tolist() == [1, 0]

    def test_a_pattern_finds_its_name(self, tmp_path, on_disk, typed):
        source = save_signals(tmp_path / "in", on_disk, "n°é_café.npy", "n°é_thé.npy")
        pattern = unicodedata.normalize(typed, r"é_(\w+)")
        store = dt.extract_features(source, tmp_path / "out", label_pattern=pattern)
        assert store.classes == ["café", "thé"]

    def test_like_finds_its_classes(self, tmp_path, on_disk, typed):
        first = save_signals(tmp_path / "a", typed, "café/0.npy", "eau/0.npy", "thé/0.npy")
        second = save_signals(tmp_path / "b", on_disk, "eau/0.npy", "thé/0.npy")
        like = dt.extract_features(first, tmp_path / "first")
        store = dt.extract_features(second, tmp_path / "second", like=like)
        assert (store.classes, store.labels.tolist()) == (like.classes, [1, 2])
