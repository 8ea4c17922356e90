"""The batch job: items in, shards out, from wherever an earlier run stopped."""

import contextlib
import hashlib
import itertools
import math
import os
import sys
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader
from tqdm import tqdm

from ..nn._base import ForwardLayer
from . import fitting, folder, store
from .batches import Batch, Batches
from .ranks import Ranks
from .readers import check_limit
from .settings import Settings, make_layer, with_defaults
from .sources import common_form, find

_SHARD_BYTES, _SHARD_ITEMS = 32 << 20, 4096
# Input values in a batch: what stays in a CPU's cache, and what fills a GPU.
_CPU_BATCH, _GPU_BATCH = 2**18, 2**23


class Job:
    def __init__(
        self,
        source: Any,
        out: Path,
        settings: Settings,
        device: torch.device,
        ranks: Ranks,
        quiet: bool,
    ) -> None:
        self.out, self.device, self.ranks, self.fit = out, device, ranks, settings.fit
        self.quiet = quiet or ranks.rank > 0
        self.source = find(source, settings)
        self.target = target = common_form(self.source, settings)
        self.values = target.channels * math.prod(target.size)
        try:
            check_limit(self.values, settings.max_values)
        except ValueError as error:
            raise ValueError(f"size {target.size} is too large: {error}") from None
        self.layer = make_layer(settings, len(target.size))
        probe = store.named_tensors(self.layer(torch.zeros(1, target.channels, *target.size)))
        self.shapes = {name: list(tensor.shape[1:]) for name, tensor in probe.items()}
        fitting_in_bytes = _SHARD_BYTES // sum(tensor.nbytes for tensor in probe.values())
        self.shard_items = settings.shard_items or max(min(fitting_in_bytes, _SHARD_ITEMS), 1)
        self.count = self.source.count
        rules = [*self.source.notes, fitting.describe(target, settings.fit)]
        transform = next(m for m in self.layer.modules() if isinstance(m, ForwardLayer))
        found = {"kind": self.source.kind, "size": list(target.size), "channels": target.channels}
        found |= {"sample_rate": target.rate, "shard_items": self.shard_items}
        self.manifest: dict[str, Any] = {
            "format": store.FORMAT,
            "version": store.VERSION,
            "complete": False,
            "settings": with_defaults(settings, self.layer) | found,
            "rules": rules,
            "origin": transform._transform().origin,
            "input": {"items": self.count, "digest": self.source.digest},
            "classes": self.source.classes,
            "tensors": self.shapes,
        }
        self.manifest["job"] = folder.job_name(self.manifest)
        self.shards = store.shard_paths(out, self.manifest)
        for line in (f"{self.count} items from {self.source.kind}, on {device}", *rules):
            self._say(line)

    def run(
        self, batch_size: int | None, workers: int | None, strict: bool, overwrite: bool
    ) -> None:
        """The first rank holds the folder until every rank has written its shards."""
        with contextlib.ExitStack() as held:
            claim = folder.claimed(self.out, self.manifest, overwrite)
            self.ranks.on_first(lambda: held.enter_context(claim))
            if self.ranks.rank > 0:  # Each rank has listed the input for itself.
                folder.check_same_job(self.out, self.manifest)
            self._write_shards(batch_size, workers, strict)
            self.ranks.on_first(self._finish)

    def _write_shards(self, batch_size: int | None, workers: int | None, strict: bool) -> None:
        mine = range(self.ranks.rank, len(self.shards), self.ranks.size)
        records = {k: store.read_record(self.shards[k], self.manifest["job"]) for k in mine}
        for record in records.values():
            self._report(record["skipped"] if record else [], strict)
        # A dataset has no file times, so its finished shards are read again and compared.
        todo = [k for k in mine if records[k] is None or self.source.digest is None]
        if finished := sum(record is not None for record in records.values()):
            self._say(f"{finished} of {len(mine)} shards were finished before")
        spans = [(k * self.shard_items, min((k + 1) * self.shard_items, self.count)) for k in todo]
        loader = self._loader(spans, batch_size, workers)
        progress = tqdm(
            total=sum(end - begin for begin, end in spans),
            unit=" items",
            disable=self.quiet or None,
        )
        # One shard is written while the next is computed.
        with progress, ThreadPoolExecutor(1) as writer, torch.inference_mode():
            writing: Future[None] | None = None
            for k, batches in itertools.groupby(loader, lambda b: b.begin // self.shard_items):
                shard = self._fill(batches, records[k], progress, strict)
                if writing is not None:
                    writing.result()
                writing = (
                    writer.submit(store.write_shard, self.shards[k], *shard) if shard else None
                )
            if writing is not None:
                writing.result()

    def _finish(self) -> None:
        folder.check_same_job(self.out, self.manifest)
        shards, skipped = [], []
        for path in self.shards:
            record = store.read_record(path, self.manifest["job"])
            if record is None:
                raise OSError(
                    f"{path} is missing, or another job wrote it. All ranks must share one "
                    "folder, and no other run may write to it."
                )
            shards.append(
                {"file": path.name, "items": record["items"], "bytes": path.stat().st_size}
            )
            skipped += record["skipped"]
        store.write_manifest(
            self.out, self.manifest | {"complete": True, "shards": shards, "skipped": skipped}
        )
        self._say(f"{self.count - len(skipped)} items stored in {self.out}, {len(skipped)} skipped")

    def _loader(
        self, spans: list[tuple[int, int]], batch_size: int | None, workers: int | None
    ) -> Iterable[Batch]:
        on_cpu = self.device.type == "cpu"
        step = batch_size or max((_CPU_BATCH if on_cpu else _GPU_BATCH) // self.values, 1)
        ranges = [(k, min(k + step, end)) for begin, end in spans for k in range(begin, end, step)]
        if workers is None:
            cores = (os.cpu_count() or 1) // int(os.environ.get("LOCAL_WORLD_SIZE", 1))
            decodes = self.source.kind in ("images", "audio", "tables")
            workers = min(cores, 8, len(ranges) - 1) if decodes and ranges else 0
        # A stream that shares itself among workers would give each only a part.
        workers = 0 if getattr(self.source.readers[0], "streams", False) else workers
        batches: Any = Batches(self.source, self.target, self.fit)
        return DataLoader(
            batches,
            None,
            sampler=ranges,
            num_workers=workers,
            pin_memory=self.device.type == "cuda",
        )

    def _fill(
        self, batches: Iterable[Batch], earlier: dict[str, Any] | None, progress: Any, strict: bool
    ) -> tuple[dict[str, Tensor], list[str], dict[str, Any]] | None:
        """What to write for one shard, or None if an earlier run wrote it."""
        on_cuda, digest = self.device.type == "cuda", hashlib.sha256()
        capacity = min(self.shard_items, self.count) if earlier is None else 0
        tensors = {
            k: torch.empty(capacity, *s, dtype=torch.float32, pin_memory=on_cuda)
            for k, s in self.shapes.items()
        }
        names: list[str] = []
        labels, skipped = [], []
        for batch in batches:
            self._report(batch.skipped if earlier is None else [], strict)
            if earlier is None and batch.inputs is not None:
                x = fitting.to_float(batch.inputs.to(self.device, non_blocking=True))
                for name, tensor in store.named_tensors(self.layer(x)).items():
                    tensors[name][len(names) : len(names) + len(x)].copy_(
                        tensor, non_blocking=on_cuda
                    )
            names += batch.names
            labels += batch.labels
            skipped += batch.skipped
            digest.update(b"".join(batch.digests))
            progress.update(batch.end - batch.begin)
        if earlier is not None:
            if earlier["digest"] != digest.hexdigest():
                raise ValueError(
                    f"the dataset no longer gives the items stored in {self.out}. "
                    + folder.START_AGAIN
                )
            return None
        if on_cuda:
            torch.cuda.synchronize(self.device)
        tensors = {name: tensor[: len(names)] for name, tensor in tensors.items()}
        tensors["labels"] = torch.tensor(labels, dtype=torch.int64)
        record = {"job": self.manifest["job"], "skipped": skipped, "digest": digest.hexdigest()}
        return tensors, names, record

    def _report(self, skipped: list[dict[str, str]], strict: bool) -> None:
        for item in skipped:
            if strict:
                raise ValueError(f"{item['name']}: {item['reason']}")
            tqdm.write(f"skipped {item['name']}: {item['reason']}", sys.stderr)

    def _say(self, line: str) -> None:
        if not self.quiet:
            print(line, file=sys.stderr)
