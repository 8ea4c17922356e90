"""Image classification: a linear head or a small CNN, on scattering features or on pixels."""

import argparse
import dataclasses
import gzip
import time
from collections.abc import Callable
from pathlib import Path

import torch
from matplotlib.figure import Figure
from torch import Tensor, nn
from torch.utils.data import DataLoader
from torchvision import datasets
from torchvision.transforms import v2
from training import Run, Settings, launch

import dtcwt_torch as dt

DEBIAN_COPY = Path("/usr/share/datasets/fashion-mnist")
Split = tuple[Tensor, Tensor]


@dataclasses.dataclass
class ClassifySettings(Settings):
    data: str = "fashion-mnist"  # Or a store, or a folder with a subfolder for each class.
    download_folder: str = "data"
    image_size: int = 64  # For a folder.
    images: int = 0  # Above 0, it trains on only this many images, which the seed picks.
    front: str = "scattering"  # Or "pixels", which is the control.
    fold: int = 4  # Pixels come in blocks of this width, stacked as channels.
    head: str = "linear"
    width: int = 64
    dropout: float = 0.0
    label_smoothing: float = 0.0
    levels: int = 2
    biort: str = "near_sym_a"
    qshift: str = "qshift_a"
    oversampling: int = 0
    padding: str = "edge"
    log: bool = True
    log_offset: float = 1e-3
    test: bool = True  # Turn off while choosing settings.

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.front not in ("scattering", "pixels"):
            raise ValueError(f"front must be 'scattering' or 'pixels', got {self.front!r}")
        if self.fold < 1 or self.images < 0 or self.images == 1:
            raise ValueError("fold must be at least 1, and images at least 2, or 0 for all")


def fashion_mnist(folder: str) -> tuple[list[Split], list[str]]:
    raw = Path(folder) / "FashionMNIST" / "raw"
    for packed in DEBIAN_COPY.glob("*.gz"):  # With these, torchvision has nothing to fetch.
        if not (raw / packed.stem).exists():
            raw.mkdir(parents=True, exist_ok=True)
            (raw / packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
    train, test = (datasets.FashionMNIST(folder, train=t, download=True) for t in (True, False))
    images, labels = train.data[:, None], train.targets
    splits = [(images[:-5000], labels[:-5000]), (images[-5000:], labels[-5000:])]
    return [*splits, (test.data[:, None], test.targets)], train.classes


def split_dataset(inputs: Tensor, labels: Tensor) -> list[Split]:
    """Split into training, validation and test sets. The last two are a fixed tenth each."""
    if len(labels) < 10 or labels.min() < 0:
        raise ValueError("training needs at least 10 items, each in the subfolder of its class")
    order = torch.randperm(len(labels), generator=torch.Generator().manual_seed(0))
    tenth = len(labels) // 10
    return [
        (inputs[part], labels[part])
        for part in order.split([len(labels) - 2 * tenth, tenth, tenth])
    ]


def load(s: ClassifySettings) -> tuple[list[Split], list[str]]:
    if s.data == "fashion-mnist":
        return fashion_mnist(s.download_folder)
    if (Path(s.data) / "manifest.json").exists():
        store = dt.load_features(s.data)
        if store.settings["features"] == "coefficients":
            raise ValueError(f"{s.data} holds coefficients; extract scattering or energies")
        # Classes that were given as numbers have no names.
        classes = store.classes or [str(k) for k in range(int(store.labels.max()) + 1)]
        return split_dataset(*next(iter(DataLoader(store, len(store))))), classes
    square = v2.Compose([v2.Resize(s.image_size), v2.CenterCrop(s.image_size), v2.PILToTensor()])
    folder = datasets.ImageFolder(s.data, square)
    return split_dataset(*next(iter(DataLoader(folder, len(folder))))), folder.classes


def make_head(s: ClassifySettings, shape: torch.Size, classes: int) -> nn.Module:
    if s.head == "linear":
        return nn.Sequential(nn.Flatten(), nn.Dropout(s.dropout), nn.Linear(shape.numel(), classes))
    if s.head != "cnn" or len(shape) != 3:
        raise ValueError(f"head must be 'linear', or 'cnn' for features of images; got {s.head!r}")

    def block(inputs: int, outputs: int, stride: int = 1) -> nn.Module:
        conv = nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False)
        return nn.Sequential(conv, nn.BatchNorm2d(outputs), nn.ReLU())

    cells = -(-shape[1] // 2) * -(-shape[2] // 2)
    return nn.Sequential(
        block(shape[0], s.width),
        block(s.width, s.width),
        block(s.width, 2 * s.width, stride=2),
        block(2 * s.width, 2 * s.width),
        nn.Flatten(),
        nn.Dropout(s.dropout),
        nn.Linear(2 * s.width * cells, classes),
    ).to(memory_format=torch.channels_last)


def make_front(s: ClassifySettings) -> Callable[[Tensor], Tensor]:
    def blocks_of_pixels(x: Tensor) -> Tensor:
        whole = nn.functional.pad(x, (0, -x.shape[-1] % s.fold, 0, -x.shape[-2] % s.fold))
        return nn.functional.pixel_unshuffle(whole, s.fold)

    if s.front == "pixels":
        return blocks_of_pixels
    return dt.Scattering2d(
        s.levels,
        transform=dt.DTCWT2d(biort=s.biort, qshift=s.qshift),
        log=s.log,
        log_offset=s.log_offset,
        oversampling=s.oversampling,
        padding=s.padding,
    )


def features_of(inputs: Tensor, run: Run) -> Tensor:
    """Compute the features of a split. The front end has no parameters, so this is done once."""
    if inputs.is_floating_point():  # From a store, so they are features already.
        if run.settings.front == "pixels":
            raise ValueError("a store holds no pixels; give data the folder of images")
        return inputs.to(run.device, copy=True)
    front = make_front(run.settings)
    shape = front(inputs[:1] / 255).shape[1:]
    features = torch.empty(len(inputs), *shape, device=run.device)
    for some, rows in zip(inputs.split(256), features.split(256), strict=True):
        rows.copy_(front(some.to(run.device) / 255))
    return features


def train_and_test(run: Run, splits: list[Split], classes: int) -> tuple[Tensor, dict[str, float]]:
    """Train a head, and return its predictions for the last split, and its metrics."""
    s, ((images, labels), validation, test) = run.settings, splits
    if s.images:
        chosen = torch.randperm(len(labels), generator=torch.Generator().manual_seed(s.seed))
        images, labels = images[chosen[: s.images]], labels[chosen[: s.images]]
    start = time.perf_counter()
    inputs, labels = features_of(images, run), labels.to(run.device)
    front_seconds = time.perf_counter() - start
    run.say(f"features of {len(inputs)} images: {front_seconds:.1f} s")
    deviation, mean = torch.std_mean(inputs, 0)
    deviation += 0.1 * deviation.mean()
    inputs.sub_(mean).div_(deviation)
    model = make_head(s, inputs.shape[1:], classes).to(run.device)

    def loss(model: nn.Module, indices: Tensor) -> Tensor:
        scores = model(inputs[indices])
        return nn.functional.cross_entropy(
            scores, labels[indices], label_smoothing=s.label_smoothing
        )

    @torch.no_grad()
    def guesses(images: Tensor) -> Tensor:
        batches = (features_of(some, run).sub_(mean).div_(deviation) for some in images.split(256))
        return torch.cat([model(batch).argmax(1) for batch in batches]).cpu()

    def validate() -> float:
        return agreement(guesses(validation[0]), validation[1])

    run.fit(model, len(labels), loss, validate, seconds_used=front_seconds)
    found = guesses(test[0])
    figures = {"accuracy": agreement(found, test[1]), "seconds": front_seconds + run.seconds}
    if not test[0].is_floating_point():
        one_pixel_right = torch.cat([test[0][..., :1], test[0][..., :-1]], -1)
        figures["survives_a_shift"] = agreement(guesses(one_pixel_right), found)
    return found, figures


def agreement(guesses: Tensor, labels: Tensor) -> float:
    return 100 * int((guesses == labels).sum()) / len(labels)


def main(run: Run) -> None:
    with run.first_rank_first():
        (training, validation, test), classes = load(run.settings)
    name, test = ("test", test) if run.settings.test else ("validation", validation)
    guesses, figures = train_and_test(run, [training, validation, test], len(classes))
    accuracy = figures.pop("accuracy")
    run.say(f"{name} accuracy: {accuracy:.2f}%, after {figures['seconds']:.0f} s")
    if "survives_a_shift" in figures:
        run.say(f"{figures['survives_a_shift']:.1f}% of predictions survive a shift of one pixel")

    figure = Figure(figsize=(10, 4.5), layout="constrained")
    curve, matrix = figure.subplots(1, 2)
    run.plot_history(curve, "validation accuracy, %")
    counts = (test[1] * len(classes) + guesses).bincount(minlength=len(classes) ** 2)
    matrix.imshow(counts.view(len(classes), -1).sqrt(), "Blues")
    matrix.set_yticks(range(len(classes)), classes)
    matrix.set_xticks(range(len(classes)), classes, rotation=90)
    matrix.set(title=f"{name} accuracy {accuracy:.2f}%", xlabel="predicted", ylabel="true")
    run.save(figure, {f"{name}_accuracy": accuracy, **figures})


if __name__ == "__main__":
    launch(main, ClassifySettings, argparse.ArgumentParser(description=__doc__))
