"""Labels wherever data sets keep them, and stores that match."""

import json

import numpy as np
import pytest
import soundfile
import torch
from PIL import Image
from torch.utils.data import Subset, TensorDataset

import dtcwt_torch as dt
from tests.helpers import assert_near, noise, stacked

X = noise(6, 16).numpy().round(3)


def classes_of(store):
    return [store.classes[label] if label >= 0 else None for label in store.labels]


def pictures(folder, *names):
    for k, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(np.full((8, 8), 10 * k, np.uint8)).save(folder / name)
    return folder


@pytest.mark.parametrize(
    ("labels", "classes"),
    [
        (np.array([10, 9, -2] * 2), ["-2", "9", "10"]),
        (np.array([[10.0], [9.0], [-2.0]] * 2), ["-2", "9", "10"]),
        (np.array([b"c", b"b", b"a"] * 2), ["a", "b", "c"]),
        (np.eye(3)[[2, 1, 0] * 2], ["0", "1", "2"]),
        (np.array([[2, 1, 0] * 2]), ["0", "1", "2"]),
    ],
)
@pytest.mark.parametrize(
    "names", [("X", "y"), ("x_test", "y_test"), ("trainX", "trainY"), ("val", "val_labels")]
)
def test_arrays_and_their_labels(inputs, extract, labels, classes, names):
    np.savez(inputs / "a.npz", **dict(zip(names, (X, labels), strict=True)))
    (inputs / "apart").mkdir()
    for name, array in zip(names, (X, labels), strict=True):
        np.save(inputs / "apart" / name, array)
    for source in (inputs / "a.npz", inputs / "apart", inputs / "apart" / f"{names[0]}.npy"):
        store = extract(source)
        assert (store.classes, store.labels.tolist()) == (classes, [2, 1, 0] * 2)


def test_integers_in_an_array_keep_their_values(inputs, extract):
    np.savez(inputs / "a.npz", x=X, y=[1, 3] * 3)
    store = extract(inputs)
    assert (store.classes, store.labels.tolist()) == (["0", "1", "2", "3"], [1, 3] * 3)


@pytest.mark.parametrize("labels", [X[:, 0], np.ones((6, 3)), np.arange(5)])
def test_what_is_not_a_class_for_each_item_is_asked_about(inputs, extract, labels):
    np.savez(inputs / "a.npz", X=X, y=labels, group=[0, 1] * 3)
    with pytest.raises(ValueError, match="labels = none"):
        extract(inputs, key="X")
    assert extract(inputs, key="X", labels="none").labels.tolist() == [-1] * 6
    assert extract(inputs, key="X", labels="group").labels.tolist() == [0, 1] * 3
    with pytest.raises(FileNotFoundError, match="no file or array 'groups'"):
        extract(inputs, key="X", labels="groups")


def test_signals_called_x_and_y_are_both_signals(inputs, extract):
    for name in "xy":
        np.save(inputs / name, X)
    assert len(extract(inputs)) == 12


def test_text_tables_and_their_lists_of_labels(inputs, extract):
    for split, labels in (("test", [2] * 6), ("train", [1, 2] * 3)):
        np.savetxt(inputs / f"X_{split}.txt", X)
        np.savetxt(inputs / f"y_{split}.txt", labels, "%d")
    (inputs / "README.txt").write_text("Version 1.0 of 2012")
    assert classes_of(extract(inputs, strict=True)) == list("222222121212")
    (inputs / "kinds.csv").write_text("kind\n" + "a\nb\n" * 3)
    assert classes_of(extract(inputs / "X_test.txt", labels="kinds.csv")) == list("ababab")


@pytest.mark.parametrize(
    ("names", "classes"),
    [
        (["train/b/0.png", "train/a/1.png", "val/a/2.png"], ["a", "b", "a"]),
        (["data/seg_test/b/0.png", "data/seg_train/a/x/1.png"], ["b", "a"]),
        (["test/0.png", "train/1.png"], [None, None]),
        (["bus/0.png", "car/1.png", "train/2.png"], ["bus", "car", "train"]),
        (["bullet_train/0.png", "freight_train/1.png"], ["bullet_train", "freight_train"]),
        (["cats/0.png", "cats/1.png"], ["cats", "cats"]),
        (["0.png", "cats/big/1.png"], [None, "cats"]),
    ],
)
def test_which_folders_are_classes(inputs, extract, names, classes):
    assert classes_of(extract(pictures(inputs, *names))) == classes


@pytest.mark.parametrize(
    "text",
    [
        "file_name,label\nb.png,dog\na.png,cat\nmissing.png,cow\n",
        "Labels of 2024\n\nid;width;class\nb;8;dog\na;8;cat\n",
        "cat\timages/a.png\ndog\timages/b.png\n",
        "a.png cat\nb.png dog\n",
        "path,target,category\nC:\\data\\images\\A.PNG,cat,0\nC:\\data\\images\\B.PNG,dog,1\n",
    ],
)
def test_tables_of_names(inputs, extract, tmp_path, capsys, text):
    pictures(inputs, "images/a.png", "images/b.png", "images/c.png")
    (tmp_path / "meta.csv").write_text(text, "utf-16")
    assert classes_of(extract(inputs, labels=tmp_path / "meta.csv")) == ["cat", "dog", None]
    assert "2 classes: cat (1), dog (1); 1 items have none" in capsys.readouterr().err


def test_metadata_in_each_split(inputs, extract):
    pictures(inputs, "test/0.png", "train/0.png", "train/1.png")
    (inputs / "test" / "metadata.jsonl").write_text(json.dumps({"file_name": "0.png", "label": 5}))
    (inputs / "train" / "metadata.csv").write_text("file_name,label\n0.png,3\n1.png,5\n")
    assert classes_of(extract(inputs)) == ["5", "3", "5"]


def test_a_table_beside_class_folders(inputs, extract):
    pictures(inputs, "a/0.png", "a/1.png", "b/2.png")
    table = inputs / "list.csv"
    table.write_text("file,label\n0.png,7\n1.png,7\n2.png,8\n")
    assert classes_of(extract(inputs)) == ["a", "a", "b"]
    table.write_text("file,label\n0.png,7\n1.png,8\n2.png,8\n")
    with pytest.raises(ValueError, match=r"both the folders and column 'label' of list\.csv"):
        extract(inputs)
    assert classes_of(extract(inputs, labels="folders")) == ["a", "a", "b"]
    table = table.rename(inputs / "metadata.csv")
    assert classes_of(extract(inputs)) == ["7", "8", "8"]
    table.write_text("file_name,text\na/0.png,A cat\na/1.png,Two cats\nb/2.png,A dog\n")
    assert classes_of(extract(inputs)) == ["a", "a", "b"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,fold,species\nx/0.png,1,a\n", "file, fold, species; name .* with label_column"),
        ("file,label,class\nx/0.png,a,a\ny/0.png,a,b\n", "could each be the labels"),
        ("file,label\n0.png,a\n", "several files are called that"),
        ("file,label\nx/0.png,a\nx/0.png,b\n", "several classes"),
        ("file,label\nz/0.png,a\n", "names none of the files"),
        ("file,label\nx/0.png,0.5\n", "0.5, which is not a class"),
        ("file,label\nx/0.png,\xe9t\xe9\n", "save it as UTF-8"),
    ],
)
def test_unclear_tables_of_names(inputs, extract, tmp_path, text, message):
    (tmp_path / "meta.csv").write_text(text, "cp1252")
    with pytest.raises(ValueError, match=message):
        extract(pictures(inputs, "x/0.png", "y/0.png"), labels=tmp_path / "meta.csv")


def test_labels_in_file_names(inputs, extract):
    for name in ("10_theo_0", "2_theo_1", "2_lucas_0", "noise"):
        soundfile.write(inputs / f"{name}.wav", X[0] / 9, 8000)
    store = extract(inputs, label_pattern=r"^(\d+)_")
    assert (store.classes, classes_of(store)) == (["2", "10"], ["10", "2", "2", None])
    assert extract(inputs, label_pattern=r"_([A-Za-z]+)_").classes == ["lucas", "theo"]
    for pattern, message in (("(", "no regular expression"), ("^x(.)", "matches no file")):
        with pytest.raises(ValueError, match=message):
            extract(inputs, label_pattern=pattern)


@pytest.mark.parametrize(
    ("labels", "classes", "numbers"),
    [
        (["b", "a", "b"], ["a", "b"], [1, 0, 1]),
        (torch.tensor([1, -1, 1]), ["-1", "1"], [1, 0, 1]),
        (torch.tensor([[4.0], [2.0], [4.0]]), ["2", "4"], [1, 0, 1]),
        (np.array([[4], [2], [4]]), [], [4, 2, 4]),
        ([0.5, 0.25, 0.5], [], [-1, -1, -1]),
    ],
)
def test_the_labels_of_a_dataset(extract, capsys, labels, classes, numbers):
    store = extract(list(zip(torch.from_numpy(X[:3]), labels, strict=True)))
    assert (store.classes, store.labels.tolist()) == (classes, numbers)
    assert ("no classes" if numbers[0] < 0 else "2 classes") in capsys.readouterr().err


def test_like_gives_the_features_and_label_numbers_of_another_store(inputs, extract, tmp_path):
    labelled = np.c_[[1, 2, 3] * 2, X]
    np.savetxt(inputs / "train.tsv", labelled, delimiter="\t")
    np.savetxt(inputs / "test.csv", np.c_[[3, 4], X[:2], X[:2]], delimiter=",")
    settings = {"levels": 3, "log": True, "transform": "fourier", "wavelet": "db2"}
    train = dt.extract_features(
        inputs / "train.tsv", tmp_path / "train", label_column=0, **settings
    )
    test = extract(inputs / "test.csv", like=tmp_path / "train", levels=3)
    assert (test.classes, test.labels.tolist()) == (["1", "2", "3", "4"], [2, 3])
    assert_near(stacked(test), stacked(train)[:2], 1e-5)
    other = extract(TensorDataset(torch.from_numpy(X), torch.tensor([3, 1] * 3)), like=train)
    assert other.labels.tolist() == [2, 0] * 3
    with pytest.raises(ValueError, match="levels is 2, but 3 in the store that like names"):
        extract(inputs / "test.csv", like=train, levels=2)
    with pytest.raises(ValueError, match="none of the classes a is among those of like"):
        extract([(torch.zeros(16), "a")], like=train)
    with pytest.raises(ValueError, match=r"like: .* is not a feature store"):
        extract(inputs / "test.csv", like=inputs)


@pytest.mark.parametrize("source", [(X[:, None], X[:, :3]), (X, X[:, :3], np.arange(6))])
def test_several_targets_for_each_item_are_refused(extract, source):
    with pytest.raises(ValueError, match="give one column of Y"):
        extract(source)


def test_a_pair_that_may_be_inputs_and_targets_is_read_as_two_items_with_a_warning(samples):
    store = samples((X, X[:, :8]), size=8)
    assert len(store) == 2
    assert "If it is (X, Y)" in store.warned
    assert "(X, Y)" not in samples([X, X[:, :8]], size=8).warned


@pytest.mark.parametrize(
    ("first", "second", "classes"),
    [
        (["01", "10"], ["2.0", "2"], ["1", "2", "10"]),
        (["01", "10"], ["1", "1"], ["01", "1", "10"]),
        (["01", "10"], ["01", "x"], ["01", "10", "x"]),
    ],
)
def test_labels_are_numbers_only_if_all_in_every_file_are(inputs, extract, first, second, classes):
    for name, labels in (("a", first), ("b", second)):
        np.savez(inputs / name, X=X[:2], y=labels)
    store = extract(inputs)
    assert store.classes == classes
    assert classes_of(extract(inputs / "a.npz", like=store)) == classes_of(store)[:2]


def test_a_rare_class_of_minus_one_is_seen(extract):
    y = np.where(np.arange(640) % 50 == 3, -1, np.arange(640) % 3)
    assert extract((np.zeros((640, 16)), y)).classes == ["-1", "0", "1", "2"]
    lazy = Subset(TensorDataset(torch.zeros(640, 16), torch.tensor(y).sign() | 1), range(640))
    assert extract(lazy).classes == ["-1", "1"]


def test_thousands_in_a_table_of_files(inputs, extract):
    pictures(inputs, "a.png", "b.png")
    (inputs / "metadata.csv").write_text('file_name,price\na.png,950\nb.png,"1,200"\n')
    with pytest.raises(ValueError, match=r"'1,200'.*give decimal"):
        extract(inputs, target_column="price")
    assert extract(inputs, target_column="price", decimal=".").targets.tolist() == [950, 1200]
    (inputs / "metadata.csv").write_text("file_name;price\na.png;950\nb.png;1,250\n")
    assert extract(inputs, target_column="price").targets.tolist() == [950, 1.25]
