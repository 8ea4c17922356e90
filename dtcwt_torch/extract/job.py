"""Runs a planned job: items in, shards out, from wherever an earlier run stopped."""

import contextlib
import hashlib
import itertools
import math
import sys
import warnings
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader
from tqdm import tqdm

from .._text import printable
from . import fitting, resources, thresholds
from .batches import Batch, Batches
from .labels.classes import summary
from .planning import Planned
from .ranks import Ranks
from .store import files, folder

# Input values in a batch: what stays in a CPU's cache, and what fills a GPU.
_CPU_BATCH, _GPU_BATCH = 2**18, 2**23
_MOST_LOSSES_SHOWN = 20


class Options(NamedTuple):
    """The options that may change between the runs of one job."""

    device: torch.device
    batch_size: int | None
    workers: int | None
    strict: bool
    overwrite: bool
    ignore_times: bool
    quiet: bool


class Job:
    """One rank's run of a planned job."""

    def __init__(self, planned: Planned, out: Path, options: Options, ranks: Ranks) -> None:
        self.source, self.layer, self.manifest = planned
        self.target = self.source.form
        self.out, self.options, self.ranks, self.device = out, options, ranks, options.device
        self.quiet = options.quiet or ranks.rank > 0
        self.count, self.shard_items = self.source.count, self.manifest["settings"]["shard_items"]
        self.shards = files.shard_paths(out, self.manifest)
        self._losses: set[str] = set()

    def run(self) -> None:
        """Print how the input was understood, write the missing shards, and finish the store.

        The first rank holds the folder's lock until every rank has written its shards.
        """
        self._say(f"{self.count} items from {self.source.kind}, on {self.device}")
        for rule in self.manifest["rules"]:
            self._say(rule)
        if self.source.labels is not None:
            self._say(summary(self.source.classes, self.source.labels))
        for doubt in self.source.doubts if self.ranks.rank == 0 else ():
            warnings.warn(printable(doubt), stacklevel=3)
        with contextlib.ExitStack() as held:
            overwrite, ignore_times = self.options.overwrite, self.options.ignore_times
            claim = folder.claimed(self.out, self.manifest, overwrite, ignore_times)
            self.ranks.on_first(lambda: held.enter_context(claim))
            self.ranks.together(self._write_shards)
            self.ranks.on_first(self._finish)

    def _write_shards(self) -> None:
        """Compute and write this rank's shards, except those that an earlier run finished."""
        # Each rank has listed the input for itself.
        stored = folder.same_job(self.out, self.manifest, self.options.ignore_times)
        # Keep the stored job name, and the thresholds, which another machine may round differently.
        self.manifest |= {key: stored[key] for key in ("job", "thresholds") if key in stored}
        if "thresholds" in stored:
            thresholds.load(self.layer, stored["thresholds"])
        mine = range(self.ranks.rank, len(self.shards), self.ranks.size)
        records = {k: files.read_record(self.shards[k], self.manifest["job"]) for k in mine}
        for record in records.values():
            self._report(record["skipped"] if record else [])
        if finished := sum(record is not None for record in records.values()):
            self._say(f"{finished} of {len(mine)} shards were finished before")
        # Finished items are read again if the manifest cannot show that they are still the same.
        is_unchecked = self.source.has_details() and "details" not in stored["input"]
        todo = [k for k in mine if records[k] is None or self.source.stamps is None or is_unchecked]
        spans = {
            k: (k * self.shard_items, min((k + 1) * self.shard_items, self.count)) for k in todo
        }
        new_items = sum(end - begin for k, (begin, end) in spans.items() if records[k] is None)
        resources.check_disk(self.out, new_items * files.item_bytes(self.manifest["tensors"]))
        loader, total = self._loader(spans.values()), sum(b - a for a, b in spans.values())
        progress = tqdm(total=total, unit=" items", disable=self.quiet or None)
        self.layer.to(self.device)
        # One shard is written while the next is computed.
        with progress, ThreadPoolExecutor(1) as writer, torch.inference_mode():
            writing: Future[None] | None = None
            for k, batches in itertools.groupby(loader, lambda b: b.begin // self.shard_items):
                shard = self._fill(batches, self.shards[k], records[k], progress)
                if writing is not None:
                    writing.result()
                writing = (
                    writer.submit(files.write_shard, self.shards[k], *shard) if shard else None
                )
            if writing is not None:
                writing.result()

    def _finish(self) -> None:
        """Check that every shard is there, mark the manifest complete, and print a summary."""
        folder.same_job(self.out, self.manifest, self.options.ignore_times)
        shards, skipped, fitted = [], [], Counter[str]()
        for path in self.shards:
            record = files.read_record(path, self.manifest["job"])
            if record is None:
                raise OSError(
                    f"{path} is missing, or another job wrote it. All ranks must share one "
                    "folder, and no other run may write to it."
                )
            shards.append(
                {"file": path.name, "items": record["items"], "bytes": path.stat().st_size}
            )
            skipped += record["skipped"]
            fitted.update(record.get("fitting", {}))
        if len(skipped) == self.count:
            folder.remove_empty_store(self.out, self.manifest)
            raise ValueError("no item can be read. {name}: {reason}".format(**skipped[0]))
        losses = [*self.source.dropped, *fitting.what_changed(fitted, self.target)]
        ending = {"complete": True, "shards": shards, "skipped": skipped, "losses": losses}
        files.write_manifest(self.out, self.manifest | ending)
        for line in losses:
            print(line, file=sys.stderr)
        if self.source.labels is None and not self.quiet:
            labels = np.concatenate([files.read_labels(path) for path in self.shards])
            self._say(summary(self.source.classes, labels))
        self._say(f"{self.count - len(skipped)} items stored in {self.out}, {len(skipped)} skipped")

    def _loader(self, spans: Iterable[tuple[int, int]]) -> Iterable[Batch]:
        values = self.target.channels * math.prod(self.target.size)
        budget = _CPU_BATCH if self.device.type == "cpu" else _GPU_BATCH
        step, workers = self.options.batch_size or max(budget // values, 1), self.options.workers
        ranges = [(k, min(k + step, end)) for begin, end in spans for k in range(begin, end, step)]
        if workers is None:
            # Each worker would parse the whole of a file that it takes a few windows from.
            is_cut = self.manifest["settings"]["window"] is not None
            kinds = ("audio",) if is_cut else ("images", "audio", "tables")
            decodes = self.source.kind in kinds and len(self.source.readers) > 1
            workers = resources.default_workers(len(ranges), 4 * step * values) if decodes else 0
        # A stream that shares itself among workers would give each only a part.
        workers = 0 if self.source.streams else workers
        if workers and (reason := resources.why_workers_cannot_start(self.source)):
            self._say(f"decoding in one process, since {reason}")
            workers = 0
        batches: Any = Batches(self.source, self.manifest["settings"]["fit"])
        pins = self.device.type == "cuda"
        return DataLoader(batches, None, sampler=ranges, num_workers=workers, pin_memory=pins)

    def _fill(
        self, batches: Iterable[Batch], path: Path, earlier: dict[str, Any] | None, progress: Any
    ) -> tuple[dict[str, Tensor], dict[str, list[str]], dict[str, Any]] | None:
        """Compute one shard, and return its tensors, texts and record.

        If an earlier run wrote it, `earlier` is its record. Then only check that the items are
        unchanged, and return None.
        """
        on_cuda, digest = self.device.type == "cuda", hashlib.sha256()
        capacity = min(self.shard_items, self.count) if earlier is None else 0
        tensors = {
            name: torch.empty(capacity, *shape, dtype=torch.float32, pin_memory=on_cuda)
            for name, shape in self.manifest["tensors"].items()
        }
        names: list[str] = []
        labels, details, skipped, fitted = [], [], [], Counter[str]()
        for batch in batches:
            self._report(batch.skipped if earlier is None else [])
            self._report_losses(batch.losses)
            if earlier is None and batch.inputs is not None:
                x = fitting.to_float(batch.inputs.to(self.device, non_blocking=on_cuda))
                for name, tensor in files.named_tensors(self.layer(x)).items():
                    rows = tensors[name][len(names) : len(names) + len(x)]
                    rows.copy_(tensor, non_blocking=on_cuda)
            names += batch.names
            labels += batch.labels
            details += batch.details
            fitted.update(batch.fitting)
            skipped += batch.skipped
            digest.update(b"".join(batch.digests))
            progress.update(batch.end - batch.begin)
        if earlier is not None and earlier["digest"] != digest.hexdigest():
            raise ValueError(
                f"the dataset no longer gives the items stored in {self.out}. {folder.START_AGAIN}"
            )
        if on_cuda:
            torch.cuda.synchronize(self.device)
        tensors = {name: tensor[: len(names)] for name, tensor in tensors.items()}
        tensors["labels"] = torch.tensor(labels, dtype=torch.int64)
        record = {"job": self.manifest["job"], "skipped": skipped, "digest": digest.hexdigest()}
        texts = {"names": names}
        if details:
            targets, groups, starts = zip(*details, strict=True)
            targets_or_nan = [math.nan if each is None else each for each in targets]
            tensors["targets"] = torch.tensor(targets_or_nan, dtype=torch.float64)
            tensors["starts"] = torch.tensor([each or 0 for each in starts], dtype=torch.int64)
            texts["groups"] = list(groups)
        if earlier is not None:
            if not files.details_match(path, tensors, texts):
                raise ValueError(
                    f"some items have other targets or groups than in {self.out}. "
                    + folder.START_AGAIN
                )
            return None
        return tensors, texts, record | {"fitting": dict(sorted((+fitted).items()))}

    def _report(self, skipped: list[dict[str, str]]) -> None:
        """Print each skipped item, or raise at the first under `strict`."""
        for item in skipped:
            if self.options.strict:
                raise ValueError(f"{item['name']}: {item['reason']}")
            tqdm.write(printable(f"skipped {item['name']}: {item['reason']}"), sys.stderr)

    def _report_losses(self, losses: dict[str, str]) -> None:
        """Print each loss once, with the first file that has it."""
        for loss, name in losses.items():
            if loss not in self._losses and len(self._losses) < _MOST_LOSSES_SHOWN:
                self._losses.add(loss)
                tqdm.write(printable(f"{name}, and any file like it: {loss}"), sys.stderr)

    def _say(self, line: str) -> None:
        if not self.quiet:
            print(printable(line), file=sys.stderr)
