"""The extraction job as a function."""

import os
from pathlib import Path
from typing import Any

import torch

from .._text import read_toml
from ..transforms.arguments import checked_count
from .dataset import FeatureDataset
from .ranks import chosen_device, joined
from .settings import checked_settings


def extract_features(
    source: Any,
    out: str | os.PathLike[str],
    *,
    config: str | os.PathLike[str] | None = None,
    device: str | torch.device | None = None,
    batch_size: int | None = None,
    workers: int | None = None,
    strict: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    **settings: Any,
) -> FeatureDataset:
    """Computes features for every item of a source, stores them, and returns the store.

    Calling it again goes on from where it stopped. Under torchrun the ranks share the work. It
    needs the `extract` extra.

    Args:
        source: A file or folder of images, audio, arrays or tables, or a Dataset or DataLoader.
        out: The folder of the store.
        config: A TOML file of settings.
        device: By default the GPU, if there is one.
        batch_size: By default, chosen from the size of the items.
        workers: The processes that decode. By default several for files, and none for a Dataset.
        strict: Whether to stop at an item that cannot be read, instead of skipping it.
        overwrite: Whether to replace a store that is there.
        quiet: Whether to print only the skipped items.
        **settings: These override the config. docs/extraction.md lists them.

    Raises:
        ValueError: If a setting is wrong, the input is ambiguous, `out` holds another job or
            other files, or another run is writing to it.
    """
    try:
        from .job import Job
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"extraction needs {error.name}: pip install 'dtcwt-torch[extract]'"
        ) from error

    if config is not None:
        from_file = read_toml(Path(config))
        checked_settings(from_file, config)
        settings = {key.replace("-", "_"): value for key, value in from_file.items()} | settings
    chosen = checked_settings(settings)
    batch_size = None if batch_size is None else checked_count(batch_size, "batch_size")
    workers = None if workers is None else checked_count(workers, "workers", least=0)
    with joined() as ranks:
        job = Job(source, Path(out), chosen, chosen_device(device), ranks, quiet)
        job.run(batch_size, workers, strict, overwrite)
    return FeatureDataset(out)
