"""Classifies labelled signals with BandHistogram1d and a ridge classifier.

Give it a table or array of signals, or a feature store, and optionally a second one to test on.
With none it runs four sets of the UCR archive, which the aeon package ships. The controls are the
same classifier on the samples themselves, and MiniRocket if aeon is installed.
"""

import argparse
import importlib.util
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure
from reporting import grouped_bars, run_and_report, save
from sklearn.linear_model import RidgeClassifierCV
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool1d

import dtcwt_torch as dt

ARCHIVE = ("ArrowHead", "GunPoint", "ItalyPowerDemand", "OSULeaf")


class Split(NamedTuple):
    """Labelled signals (N, C, L), or, from a feature store, labelled features (N, features)."""

    inputs: Tensor
    labels: np.ndarray


def ridge(training: Tensor, labels: np.ndarray, test: Tensor) -> np.ndarray:
    """Fit a ridge classifier and predict `test`. Leave-one-out error chooses the penalty."""
    penalties = training[0].numel() * np.logspace(-3, 0, 7)
    head = make_pipeline(StandardScaler(), RidgeClassifierCV(penalties))
    return head.fit(training.flatten(1).numpy(), labels).predict(test.flatten(1).numpy())


def histogram_ridge(training: Tensor, labels: np.ndarray, test: Tensor) -> np.ndarray:
    """Histograms of the signal, of its quarters and of its slope, and the signal's outline.

    One histogram alone would know neither where things happen nor the signal's mean level.
    """
    if training.shape[-1] < 4:
        raise ValueError(f"signals need 4 samples or more, got {training.shape[-1]}; give --layout")
    count, signals = len(training), torch.cat([training, test])

    def histogram(x: Tensor, thresholds: int) -> Tensor:
        return dt.BandHistogram1d(thresholds).fit(x[:count])(x)

    features = [histogram(signals, 24)]
    features += [histogram(part, 4) for part in signals.tensor_split(4, -1)]
    # The outline of the signal, drawn out so as to count for a tenth of the features.
    points = max(sum(f.shape[1] for f in features) // (10 * signals.shape[1]), 1)
    outline = adaptive_avg_pool1d(adaptive_avg_pool1d(signals, 16), points)
    joined = torch.cat([*features, outline.flatten(1), histogram(signals.diff(), 12)], 1)
    return ridge(joined[:count], labels, joined[count:])


def minirocket(training: Tensor, labels: np.ndarray, test: Tensor) -> np.ndarray:
    from aeon.classification.convolution_based import MiniRocketClassifier

    model = MiniRocketClassifier(random_state=0, n_jobs=torch.get_num_threads())
    return model.fit(training.numpy(), labels).predict(test.numpy())


def from_the_archive(name: str) -> list[Split]:
    from aeon.datasets import load_classification

    splits = [load_classification(name, split) for split in ("train", "test")]
    return [Split(torch.from_numpy(x).float(), labels) for x, labels in splits]


def from_files(paths: list[Path], **reading: Any) -> list[Split]:
    """Read training and test splits from stores, or from files by extracting with no levels."""
    splits, settings = [], {"features": "coefficients", "levels": 0, "fit": "stretch"}
    with tempfile.TemporaryDirectory() as folder:
        for k, path in enumerate(paths):
            if (path / "manifest.json").exists():
                store = dt.load_features(path)
            else:
                store = dt.extract_features(path, f"{folder}/{k}", **settings, **reading)
                settings = {"like": store}
            splits.append(items_of(store, path))
    if len({split.inputs.shape[1:] for split in splits}) > 1:
        raise ValueError("the two inputs are not alike; extract the second with --like the first")
    if len(splits) == 2:
        return splits
    inputs, labels = splits[0]
    parts = train_test_split(range(len(labels)), test_size=0.3, random_state=0, stratify=labels)
    return [Split(inputs[part], labels[part]) for part in parts]


def items_of(store: dt.FeatureDataset, path: Path) -> Split:
    if store.labels.min() < 0:
        raise ValueError(f"some items of {path} have no class; give --label-column")
    items, labels = next(iter(torch.utils.data.DataLoader(store, len(store))))
    if isinstance(items, dt.Pyramid) and (items.levels or items.lowpass.ndim != 3):
        raise ValueError(f"{path} must hold signals, or be a store of features such as histograms")
    inputs = items.lowpass if isinstance(items, dt.Pyramid) else items.flatten(1)
    return Split(inputs, np.array(store.classes)[labels])


def main(train: Path | None, test: Path | None, out: Path, **reading: Any) -> None:
    has_aeon = importlib.util.find_spec("aeon") is not None
    if train is not None:
        problems = {train.stem: from_files([train, test] if test else [train], **reading)}
    elif has_aeon:
        problems = {name: from_the_archive(name) for name in ARCHIVE}
    else:
        raise ValueError("give a table or a store, or `pip install aeon` for four public sets")
    methods = {"BandHistogram1d": histogram_ridge, "samples": ridge}
    methods |= {"MiniRocket": minirocket} if has_aeon else {}
    first, _ = next(iter(problems.values()))
    if first.inputs.ndim == 2:
        methods = {"stored features": ridge}

    # The ridge is small. Its idle threads would spin, and slow down every method that comes next.
    threadpool_limits(1, "blas")
    scores, seconds = {name: {} for name in methods}, dict.fromkeys(methods, 0.0)
    for name, method in methods.items():
        method(first.inputs, first.labels, first.inputs[:2])  # MiniRocket compiles itself at first.
        for problem, (training, scored) in problems.items():
            start = time.perf_counter()
            guesses = method(training.inputs, training.labels, scored.inputs)
            seconds[name] += time.perf_counter() - start
            scores[name][problem] = 100 * np.mean(guesses == scored.labels)
        shown = ", ".join(f"{problem} {value:.1f}" for problem, value in scores[name].items())
        mean = statistics.mean(scores[name].values())
        print(f"{name:16} {mean:.1f}% in {seconds[name]:.2f} s ({shown})", flush=True)

    figure = Figure(figsize=(9, 3), layout="constrained")
    grouped_bars(figure.subplots(), scores, "test accuracy, %")
    save(out, figure, {"accuracy": scores, "seconds": seconds})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train", type=Path, nargs="?")
    parser.add_argument("test", type=Path, nargs="?", help="by default, 30%% of the first")
    parser.add_argument("--label-column", help="a name, or an index from 0, as in extraction")
    parser.add_argument("--layout", help="as in extraction, such as NL or NCL")
    run_and_report(main, parser)
