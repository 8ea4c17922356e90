"""Motion beside OpenCV's DIS, on pairs of images whose motion is known.

The settings were chosen on `TUNING` and on made-up layered scenes, and never on `REPORTED`.
"""

import statistics
import time
from collections.abc import Callable, Iterator

import numpy as np
import torch
from scipy import ndimage
from skimage import color, data, util

import dtcwt_torch as dt

from .report import print_header, print_row

TUNING, REPORTED = ("coffee", "chelsea", "rocket", "moon"), ("camera", "astronaut")
CONDITIONS = ("Clean", "Lighting change", "Noise")
MARGIN = 32
# From two grey images to a flow (2, H, W).
Estimator = Callable[[np.ndarray, np.ndarray], np.ndarray]
Scene = tuple[np.ndarray, np.ndarray, np.ndarray]


def grey(image: np.ndarray) -> np.ndarray:
    return util.img_as_float(color.rgb2gray(image) if image.ndim == 3 else image)


def motions(shape: tuple[int, ...], random: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield four flows: a shift, a rotation with a zoom, and two smooth non-affine fields."""
    y, x = np.indices(shape) - np.reshape(shape, (2, 1, 1)) / 2
    yield np.broadcast_to(random.uniform(-15, 15, (2, 1, 1)), (2, *shape))
    zoom, turn = random.uniform(1.03, 1.08), np.radians(random.uniform(2, 4))
    moved = (zoom * np.exp(1j * turn) - 1) * (x + 1j * y)
    yield np.stack([moved.real, moved.imag])
    for width, pixels in ((48, 5), (24, 2)):
        field = ndimage.gaussian_filter(random.normal(size=(2, *shape)), (0, width, width))
        yield field * (pixels / field.std())


def seen_through(image: np.ndarray, flow: np.ndarray) -> np.ndarray:
    return ndimage.map_coordinates(image, np.indices(image.shape) + flow[::-1], mode="reflect")


def scenes(names: tuple[str, ...], condition: str) -> Iterator[Scene]:
    random = np.random.default_rng(0)
    for second in (grey(getattr(data, name)()) for name in names):
        for flow in motions(second.shape, random):
            first = seen_through(second, flow)
            if condition == "Lighting change":
                first = first * np.linspace(0.5, 0.9, first.shape[1]) + 0.08
            noise = 0.04 * (condition == "Noise") * random.normal(size=(2, *first.shape))
            yield first + noise[0], second + noise[1], flow


def with_a_moving_part(scene: Scene) -> Scene:
    """Return the scene with a quarter of its first image moved a further (9, -6) pixels."""
    first, second, flow = scene
    part = tuple(slice(n // 8, n // 8 + n // 2) for n in first.shape)
    first = first.copy()
    first[part] = seen_through(second, flow + np.reshape([9, -6], (2, 1, 1)))[part]
    return first, second, flow


def error(estimate: Estimator, scene: Scene) -> float:
    first, second, flow = scene
    return np.hypot(*(estimate(first, second) - flow))[MARGIN:-MARGIN, MARGIN:-MARGIN].mean()


def stereo_error(estimate: Estimator) -> float:
    """Return the mean end-point error on Middlebury's motorcycle, where disparity is known."""
    left, right, disparity = data.stereo_motorcycle()
    (across, down), is_known = estimate(grey(left), grey(right)), np.isfinite(disparity)
    return np.hypot(across[is_known] + disparity[is_known], down[is_known]).mean()


def cpu_seconds(estimate: Estimator, some: list[Scene]) -> float:
    times = []
    for first, second, _ in some:
        start = time.process_time()
        estimate(first, second)
        times.append(time.process_time() - start)
    return statistics.median(times)


def dis(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    import cv2

    frames = [util.img_as_ubyte(frame.clip(0, 1)) for frame in (first, second)]
    method = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    return np.moveaxis(method.calc(*frames, None), 2, 0)


def ours(function: Callable[..., torch.Tensor], device: torch.device) -> Estimator:
    def estimate(*images: np.ndarray) -> np.ndarray:
        found = function(*[torch.tensor(x[None, None]).float().to(device) for x in images])
        motion = found[0].cpu().numpy()
        if motion.ndim == 3:
            return motion
        pixels = np.indices(images[0].shape)[::-1]
        return np.tensordot(motion[:, :2], pixels, 1) + motion[:, 2, None, None] - pixels

    return estimate


def run(device: torch.device, rounds: int) -> None:
    by_condition = {name: list(scenes(REPORTED, name)) for name in CONDITIONS}
    columns = (*CONDITIONS, "Stereo pair", "CPU seconds")
    print_header("End-point error in pixels", "Method", *columns)
    methods = {"DIS, medium": dis, "estimate_flow": ours(dt.estimate_flow, device)}
    # They take turns, so that a change in the machine's load falls on both.
    turns = [
        {name: cpu_seconds(estimate, by_condition["Clean"]) for name, estimate in methods.items()}
        for _ in range(rounds)
    ]
    rows = []
    for name, estimate in methods.items():
        errors = [np.mean([error(estimate, s) for s in own]) for own in by_condition.values()]
        rows.append([*errors, stereo_error(estimate), statistics.median(t[name] for t in turns)])
        print_row(name, *[f"{value:.3f}" for value in rows[-1]])
    print_row("As a multiple of DIS's", *[f"{b / a:.2f}" for a, b in zip(*rows, strict=True)])

    affine = {name: own[0::4] + own[1::4] for name, own in by_condition.items()}
    affine["A quarter moves otherwise"] = [*map(with_a_moving_part, affine["Clean"])]
    print_header("On the affine motions", "Method", *affine)
    estimate = ours(dt.estimate_affine, device)
    errors = [np.mean([error(estimate, scene) for scene in own]) for own in affine.values()]
    print_row("estimate_affine", *[f"{value:.3f}" for value in errors])
