"""Image classification: a scattering front end, then a linear head or a small CNN."""

import dataclasses
import gzip
import time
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
    data: str = (
        "fashion-mnist"  # Or a folder with a subfolder of images for each class, or a store.
    )
    download_folder: str = "data"
    image_size: int = 64  # For a folder.
    head: str = "linear"
    width: int = 64
    dropout: float = 0.0
    label_smoothing: float = 0.0
    levels: int = 2
    biort: str = "near_sym_a"
    qshift: str = "qshift_a"
    oversampling: int = 0
    log: bool = True
    log_offset: float = 1e-3
    test: bool = True  # Turn off while choosing settings.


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


def three_ways(inputs: Tensor, labels: Tensor) -> list[Split]:
    """A fixed tenth each for validation and testing."""
    if len(labels) < 10 or labels.min() < 0:
        raise ValueError("training needs at least 10 items, each in the subfolder of its class")
    order, tenth = (
        torch.randperm(len(labels), generator=torch.Generator().manual_seed(0)),
        len(labels) // 10,
    )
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
        return three_ways(*next(iter(DataLoader(store, len(store))))), store.classes
    square = v2.Compose([v2.Resize(s.image_size), v2.CenterCrop(s.image_size), v2.PILToTensor()])
    folder = datasets.ImageFolder(s.data, square)
    return three_ways(*next(iter(DataLoader(folder, len(folder))))), folder.classes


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


def standardised_features(run: Run, splits: list[Split]) -> list[Split]:
    """The front end has no parameters, so it runs once and not in every epoch."""
    s, start = run.settings, time.perf_counter()
    front = dt.Scattering2d(
        s.levels,
        transform=dt.DTCWT2d(biort=s.biort, qshift=s.qshift),
        log=s.log,
        log_offset=s.log_offset,
        oversampling=s.oversampling,
    )

    def features_of(inputs: Tensor) -> Tensor:
        if inputs.is_floating_point():  # From a store, so they are features already.
            return inputs.to(run.device)
        return torch.cat([front(some.to(run.device) / 255) for some in inputs.split(256)])

    features = [features_of(inputs) for inputs, _ in splits]
    run.say(f"features of {sum(map(len, features))} images: {time.perf_counter() - start:.1f} s")
    deviation, mean = torch.std_mean(features[0], 0)
    deviation += 0.1 * deviation.mean()
    return [
        (x.sub_(mean).div_(deviation), y.to(run.device))
        for x, (_, y) in zip(features, splits, strict=True)
    ]


def main(run: Run) -> None:
    s = run.settings
    with run.first_rank_first():
        splits, classes = load(s)
    (inputs, labels), validation, test = standardised_features(run, splits)
    model = make_head(s, inputs.shape[1:], len(classes)).to(run.device)

    def loss(model: nn.Module, indices: Tensor) -> Tensor:
        scores = model(inputs[indices])
        return nn.functional.cross_entropy(
            scores, labels[indices], label_smoothing=s.label_smoothing
        )

    @torch.no_grad()
    def confusion(x: Tensor, y: Tensor) -> Tensor:
        guesses = torch.cat([model(some).argmax(1) for some in x.split(500)])
        return (
            (y * len(classes) + guesses)
            .bincount(minlength=len(classes) ** 2)
            .view(len(classes), -1)
            .cpu()
        )

    def accuracy(counts: Tensor) -> float:
        return 100 * counts.trace().item() / counts.sum().item()

    run.fit(model, len(labels), loss, lambda: accuracy(confusion(*validation)))
    name, counts = ("test", confusion(*test)) if s.test else ("validation", confusion(*validation))
    run.say(f"{name} accuracy: {accuracy(counts):.2f}%")

    figure = Figure(figsize=(10, 4.5), layout="constrained")
    curve, matrix = figure.subplots(1, 2)
    run.plot_history(curve, "validation accuracy, %")
    matrix.imshow(counts.numpy() ** 0.5, "Blues")
    matrix.set_yticks(range(len(classes)), classes)
    matrix.set_xticks(range(len(classes)), classes, rotation=90)
    matrix.set(title=f"{name} accuracy {accuracy(counts):.2f}%", xlabel="predicted", ylabel="true")
    run.save(figure, {f"{name}_accuracy": accuracy(counts)})


if __name__ == "__main__":
    launch(main, ClassifySettings, __doc__)
