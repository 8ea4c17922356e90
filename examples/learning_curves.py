"""A classifier on scattering features beside the same one on pixels, as the training set grows.

At each size both get the same time, and the scattering model pays for its features out of it.
"""

import argparse
import dataclasses
import statistics
from typing import Any

import torch
from classify import ClassifySettings, Split, load, train_and_test
from matplotlib.figure import Figure
from training import Run, launch

FRONTS = ("scattering", "pixels")
# The number of images, and how many seeds pick them. The whole set comes after these.
SMALLER_SETS = {100: 3, 1000: 3, 10_000: 1}
MEASURES = {"accuracy": "accuracy, %", "survives_a_shift": "same class after a 1-pixel shift, %"}


def one_run(run: Run, splits: list[Split], classes: int, **changes: Any) -> dict[str, float]:
    """Train and test with changed settings, in its own folder so that a stopped sweep resumes."""
    share = changes["images"] / len(splits[0][1])
    minutes = run.settings.minutes * share**0.6
    s = dataclasses.replace(run.settings, epochs=1, minutes=minutes, **changes)
    out = run.out / f"{s.front}-{s.images}-{s.seed}"
    out.mkdir(exist_ok=True)
    torch.manual_seed(s.seed)
    part = dataclasses.replace(run, settings=s, out=out, quiet=True, history=[])
    return train_and_test(part, splits, classes)[1]


def main(run: Run) -> None:
    if not run.settings.minutes:
        raise ValueError("set minutes, the time to train on the whole set")
    with run.first_rank_first():
        (training, validation, test), classes = load(run.settings)
    if training[0].is_floating_point():
        raise ValueError("a store holds no pixels; give data the folder of images")
    # No choice is made during these runs, so a few validation images will do.
    few = (validation[0][:100], validation[1][:100])
    splits, count = [training, few, test if run.settings.test else validation], len(training[1])
    sizes = {n: seeds for n, seeds in SMALLER_SETS.items() if n < count} | {count: 1}
    results = {front: {} for front in FRONTS}
    for images, seeds in sizes.items():
        for front in FRONTS:
            runs = [
                one_run(run, splits, len(classes), front=front, images=images, seed=seed)
                for seed in range(run.settings.seed, run.settings.seed + seeds)
            ]
            results[front][images] = runs
            means = {key: statistics.mean(each[key] for each in runs) for key in runs[0]}
            run.say(
                "{:6} images, {:10}: {accuracy:.1f}% right, {survives_a_shift:.1f}% survive a "
                "shift, {seconds:.1f} s".format(images, front, **means)
            )

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    figure.suptitle(f"The {run.settings.head} head, with equal time to train")
    for ax, (key, label) in zip(figure.subplots(1, 2), MEASURES.items(), strict=True):
        for front, by_size in results.items():
            values = [[each[key] for each in runs] for runs in by_size.values()]
            ax.semilogx(list(sizes), list(map(statistics.mean, values)), "o-", label=front)
            ax.fill_between(list(sizes), list(map(min, values)), list(map(max, values)), alpha=0.2)
        ax.set(xlabel="training images", ylabel=label)
    ax.legend()
    run.save(figure, results)


if __name__ == "__main__":
    launch(main, ClassifySettings, argparse.ArgumentParser(description=__doc__))
