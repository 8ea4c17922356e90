"""Generates pictures that have the statistics of photographs, and owe nothing to any.

Shapes with sizes from a power law hide each other, as in Achddou, Gousseau and Ladjal, "Synthetic
images as a regularity prior for image restoration neural networks". Here they also carry textures
and shading, cast shadows, and lie at several depths of focus.
"""

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import fft, ndimage

SIZE = 160
# A scene is drawn at twice that size, which smooths its edges.
CANVAS = 2 * SIZE
ROWS, COLUMNS = np.mgrid[:CANVAS, :CANVAS].astype(np.float32)
DOWN, ACROSS = np.meshgrid(fft.fftfreq(CANVAS), fft.rfftfreq(CANVAS), indexing="ij")
LARGEST_RADIUS = 220


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def turned(x: np.ndarray, y: np.ndarray, angle: float) -> tuple[np.ndarray, np.ndarray]:
    cos, sin = float(np.cos(angle)), float(np.sin(angle))
    return x * cos + y * sin, y * cos - x * sin


def some_angle(rng: Generator) -> float:
    """Draw an angle, favouring vertical and horizontal, the commonest in photographs."""
    is_free = rng.random() < 0.65
    return rng.uniform(0, np.pi) if is_free else rng.integers(2) * np.pi / 2 + rng.normal(0, 0.04)


def coloured_noise(rng: Generator, slope: float, corner: float, stretch: float = 1) -> np.ndarray:
    """Make noise whose spectrum falls as a power of the frequency, above a corner frequency."""
    u, v = turned(ACROSS, DOWN, some_angle(rng))
    gains = (corner**2 + (stretch * u) ** 2 + v**2) ** (-slope / 2)
    field = fft.irfft2(fft.rfft2(rng.standard_normal(ROWS.shape, np.float32)) * gains)
    return ((field - field.mean()) / field.std()).astype(np.float32)


def rough_texture(rng: Generator, smooth: np.ndarray) -> np.ndarray:
    """Make a texture like soil, fur, foliage or water: warped noise, stronger in places."""
    stretch = log_uniform(rng, 1, 12) if rng.random() < 0.6 else 1
    field = coloured_noise(rng, rng.uniform(0.7, 2), log_uniform(rng, 0.006, 0.12), stretch)
    if stretch > 2:
        bend = rng.uniform(0, 14)
        places = [ROWS + bend * smooth, COLUMNS + bend * smooth.T]
        field = ndimage.map_coordinates(field, places, order=1, mode="grid-wrap")
    kind = rng.random()
    if kind < 0.25:
        field = np.tanh(log_uniform(rng, 1, 5) * (field - rng.normal(0, 0.8)))
    elif kind < 0.4:
        field = np.exp(-np.abs(field - rng.normal(0, 0.7)) * log_uniform(rng, 1, 6))
    field = (field - field.mean()) * np.exp(rng.uniform(0, 0.7) * smooth[::-1])
    return rng.choice([-1.0, 1.0]).item() * field / (field.std() + 1e-6)


def regular_texture(rng: Generator, u: np.ndarray, v: np.ndarray, bend: np.ndarray) -> np.ndarray:
    """Stripes or a lattice, as on cloth or a building."""
    period, sway = log_uniform(rng, 4.6, 36), rng.exponential(3)
    phases = 2 * np.pi * (u + rng.normal(0, 0.002) * u * v + sway * bend) / period
    wave = np.sin(phases)
    if rng.random() < 0.3:
        other = np.sin(2 * np.pi * (v + sway * bend) / (period * log_uniform(rng, 0.7, 2.5)))
        wave = np.minimum(wave, other) if rng.random() < 0.6 else wave * other
    if period > 8 and rng.random() < 0.6:
        wave = np.tanh(rng.uniform(1, 6) * (wave - rng.uniform(-0.8, 0.8)))
    return wave


def outline(rng: Generator, u: np.ndarray, v: np.ndarray, radius: float) -> np.ndarray:
    """Return the approximate signed distance from a random shape's edge, positive inside."""
    kind, narrow = rng.random(), radius * log_uniform(rng, 0.25, 1)
    if kind < 0.2:  # A line or an arc, such as a twig or a wire.
        across = v - (rng.random() < 0.5) * rng.normal(0, 0.4) * u * u / radius
        half_width = min(log_uniform(rng, 0.6, 5), narrow)
        return np.minimum(half_width - np.abs(across), 1.4 * radius - np.abs(u))
    if kind < 0.4:
        return np.minimum(radius - np.abs(u), narrow - np.abs(v))
    if kind < 0.55:
        sides = rng.integers(3, 7)
        angles = 2 * np.pi * (np.arange(sides) + rng.uniform(-0.2, 0.2, sides)) / sides
        return np.min([0.7 * narrow - turned(u * narrow / radius, v, a)[0] for a in angles], 0)
    return narrow - np.hypot(u * narrow / radius, v)


def add_shape(
    rng: Generator, image: np.ndarray, radius: float, fields: list[np.ndarray], style: dict
) -> None:
    (row, column), reach = rng.uniform(0, CANVAS, 2).tolist(), int(1.5 * radius) + 3
    box = tuple(slice(max(int(at) - reach, 0), int(at) + reach) for at in (row, column))
    u, v = turned(COLUMNS[box] - column, ROWS[box] - row, some_angle(rng))
    smooth, grain = fields[0][box], fields[rng.integers(1, len(fields))][box]
    inside = outline(rng, u, v, radius)
    if rng.random() < style["ragged"]:
        inside = inside + min(radius, 40) * (0.15 * smooth + rng.exponential(0.04) * grain)
    value = np.float32(style["contrast"] * rng.normal()) + rng.normal(0, 0.06) * u / radius
    if radius > 6:
        value += rng.normal(0, 0.03) * smooth
        value += rng.normal(0, 0.06) * np.exp(-np.abs(inside) / log_uniform(rng, 1.5, radius / 2))
        kind = rng.random()
        if kind < 0.7:
            value += rng.exponential(style["rough"]) * grain
        if kind > 1 - style["regular"] and radius > 12:
            u, v = turned(u, v, some_angle(rng) * (rng.random() < 0.5))
            value += log_uniform(rng, 0.03, 0.28) * regular_texture(rng, u, v, smooth)
    softness = style["blur"] * (log_uniform(rng, 1, 6) if rng.random() < 0.2 else 1)
    cover = 0.5 + 0.5 * np.tanh(inside / softness)
    if rng.random() < 0.35:  # A mark, a highlight or a shadow, on whatever lies beneath.
        image[box] += 0.6 * cover * value
    else:
        image[box] += cover * (value - image[box])


def picture(seed: int) -> np.ndarray:
    """A grey picture, from 0 to 1."""
    rng = np.random.default_rng(seed)
    smooth = coloured_noise(rng, 4, log_uniform(rng, 0.004, 0.015))
    fields = [smooth, *[rough_texture(rng, smooth) for _ in range(3)]]
    style = {"contrast": rng.uniform(0.14, 0.36), "rough": log_uniform(rng, 0.015, 0.13)}
    style |= {"ragged": rng.random(), "regular": rng.choice([0.03, 0.1, 0.5]).item()}
    image = 0.05 * smooth + rng.exponential(style["rough"]) * fields[1]
    least = log_uniform(rng, 3, 45)
    count = min(int(rng.uniform(0.15, 1) * CANVAS**2 / (5 * least**2)), 700) + 6
    radii = rng.uniform(LARGEST_RADIUS**-1.7, least**-1.7, count) ** (-1 / 1.7)
    # From the background to the foreground, each with its own focus.
    for depth, some in enumerate(np.array_split(radii, 3)):
        style["blur"] = log_uniform(rng, 0.3, 0.9)
        for radius in [*some.tolist(), log_uniform(rng, 30, LARGEST_RADIUS)]:
            add_shape(rng, image, radius, fields, style)
        if depth < 2 and rng.random() < 0.25:
            image = ndimage.gaussian_filter(image, log_uniform(rng, 0.8, 5))
    return photographed(rng, image)


def photographed(rng: Generator, scene: np.ndarray) -> np.ndarray:
    """Simulate a lens and a sensor, with a tone curve, a little grain and perhaps sharpening."""
    scene = ndimage.gaussian_filter(scene.astype(np.float32), log_uniform(rng, 0.2, 1.2))
    method = Image.Resampling.LANCZOS if rng.random() < 0.5 else Image.Resampling.BOX
    image = np.array(Image.fromarray(scene).resize((SIZE, SIZE), method))
    if rng.random() < 0.3:
        image += rng.uniform(0, 0.8) * (image - ndimage.gaussian_filter(image, 1))
    image = 0.5 + 0.5 * np.tanh(2.3 * image + rng.normal(0, 0.4))
    return (image + log_uniform(rng, 0.001, 0.01) * rng.normal(size=image.shape)).astype(np.float32)
