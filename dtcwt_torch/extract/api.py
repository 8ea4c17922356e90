"""The extraction job as a function."""

import os
from pathlib import Path
from typing import Any

import torch

from .._text import read_toml
from .._torch.private import is_starting_process
from ..backends.choice import own_work
from ..transforms.arguments import checked_count, checked_number
from .ranks import Ranks, on_device
from .settings import checked_settings
from .store.dataset import FeatureDataset


@own_work()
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
    ignore_times: bool = False,
    max_memory: float | None = None,
    **settings: Any,
) -> FeatureDataset:
    """Computes features for every item of a source, stores them, and returns the store.

    Calling it again goes on from where it stopped. Under torchrun the ranks share the work. It
    needs the `extract` extra.

    Args:
        source: A file or folder of images, recordings, arrays or tables; a Dataset or DataLoader;
            or arrays, as `X`, `(X, y)` or `(X, y, groups)`.
        out: The folder of the store.
        config: A TOML file of settings.
        device: By default the GPU, if there is one.
        batch_size: By default, chosen from the size of the items.
        workers: The processes that decode. By default several for files, and none for a Dataset.
        strict: Whether to stop at an item that cannot be read, instead of skipping it.
        overwrite: Whether to replace a store that is there.
        quiet: Whether to print only the skipped items, and what reading had to drop.
        ignore_times: Whether to go on with input files whose times have changed, as a copy's have.
        max_memory: In GB. A job that may need more is refused. By default half of the machine's.
        **settings: These override the config. docs/extraction.md lists them all. `label_column`,
            `labels` and `label_pattern` say where the classes are, `window`, `step` and `align` cut
            recordings, `target_column`, `group_column` and `group_pattern` fill the store's
            `targets` and `groups`, and `like` names a store whose settings, channels and classes to
            take.

    Raises:
        ValueError: If a setting is wrong, the input is ambiguous, `out` holds another job or
            other files, or another run is writing to it.
    """
    if is_starting_process():
        raise RuntimeError(
            "a worker is running the main script again; call extract_features under "
            "`if __name__ == '__main__':`, or give workers=0"
        )
    try:
        from .job import Job, Options
        from .planning import plan
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"extraction needs {error.name}: pip install 'dtcwt-torch[extract]'"
        ) from error

    if config is not None:
        from_file = read_toml(Path(config))
        checked_settings(from_file, config)
        settings = {key.replace("-", "_"): value for key, value in from_file.items()} | settings
    if isinstance(settings.get("like"), FeatureDataset):
        settings["like"] = settings["like"]._folder
    chosen, given = checked_settings(settings), {k for k, v in settings.items() if v is not None}
    if max_memory is not None:
        checked_number(max_memory, "max_memory", positive=True)
    batch_size = None if batch_size is None else checked_count(batch_size, "batch_size")
    workers = None if workers is None else checked_count(workers, "workers", least=0)
    ranks = Ranks()
    with on_device(device) as found:
        planned = ranks.together(lambda: plan(source, chosen, given, max_memory))
        options = Options(found, batch_size, workers, strict, overwrite, ignore_times, quiet)
        Job(planned, Path(out), options, ranks).run()
    return FeatureDataset(out)
