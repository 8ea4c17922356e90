"""What the training examples share: torchrun, the loop, checkpoints and the figure."""

import argparse
import contextlib
import dataclasses
import functools
import os
import sys
import time
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import torch
from configuration import read_settings
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from muon import Muon, hidden_weights
from reporting import save
from torch import Tensor, distributed, nn
from torch.optim.lr_scheduler import OneCycleLR
from tqdm import tqdm

# When an epoch is a span of time, the learning rate changes this many times in it.
TICKS_IN_AN_EPOCH = 200


@dataclasses.dataclass
class Settings:
    seed: int = 0
    epochs: int = 10
    minutes: float = 0.0  # Above 0, training lasts this long, and an epoch is its share of that.
    batch_size: int = 128  # Over all ranks.
    learning_rate: float = 1e-3
    muon_rate: float = 0.0  # Above 0, Muon trains the inner convolutions at this rate.
    weight_decay: float = 0.0
    bfloat16: bool | str = False  # "auto" uses it on hardware where it is faster.

    def __post_init__(self) -> None:
        if min(self.epochs, self.batch_size) < 1:
            raise ValueError("epochs and batch_size must be at least 1")
        if not 0 <= self.minutes < float("inf"):
            raise ValueError(f"minutes must be 0 or more, got {self.minutes}")
        if self.bfloat16 not in (True, False, "auto"):
            raise ValueError(f"bfloat16 must be true, false or 'auto', got {self.bfloat16!r}")


@functools.cache
def bfloat16_is_faster(device: torch.device) -> bool:
    """Return whether bfloat16 is faster than float32 on a device.

    A processor with no instructions for it takes twice as long as for float32, or more.
    """
    if device.type != "cpu":
        return device.type == "cuda" and torch.cuda.get_device_capability(device) >= (8, 0)

    def seconds(dtype: torch.dtype) -> float:
        x, weight = torch.ones(2, 32, 32, 32, dtype=dtype), torch.ones(32, 32, 3, 3, dtype=dtype)
        x = x.to(memory_format=torch.channels_last)
        return min(timeit.repeat(lambda: torch.conv2d(x, weight), number=1, repeat=10))

    return seconds(torch.bfloat16) < 0.8 * seconds(torch.float32)


@dataclasses.dataclass
class Run:
    settings: Any
    device: torch.device
    out: Path
    stop_after: int | None = None
    rank: int = 0
    ranks: int = 1
    quiet: bool = False
    history: list[dict[str, float]] = dataclasses.field(default_factory=list)

    @property
    def checkpoint(self) -> Path:
        return self.out / "checkpoint.pt"

    @property
    def seconds(self) -> float:
        """The time spent on training so far, without validation."""
        return sum(epoch.get("seconds", 0) for epoch in self.history)

    def say(self, text: str) -> None:
        if self.rank == 0 and not self.quiet:
            print(text, flush=True)

    @contextlib.contextmanager
    def first_rank_first(self) -> Iterator[None]:
        """Let rank 0 run the block before the others, so that only it downloads."""
        if self.rank > 0:
            distributed.barrier()
        yield
        if self.rank == 0 and self.ranks > 1:
            distributed.barrier()

    def fit(
        self,
        model: nn.Module,
        items: int,
        loss: Callable[[nn.Module, Tensor], Tensor],
        validate: Callable[[], float],
        seconds_used: float = 0.0,
    ) -> None:
        """Trains on `loss(model, indices)`. A run that was stopped goes on from its last epoch.

        `seconds_used` is taken off `minutes`, for work that a model needed before training.
        """
        s = self.settings
        batch = max(min(s.batch_size, items) // self.ranks, 1) * self.ranks
        ticks = TICKS_IN_AN_EPOCH if s.minutes else max(items // batch, 1)
        optimizers, schedules = self._optimizers(model, max(s.epochs * ticks, 10))
        parts = {"model": model, **optimizers, **schedules}
        self._resume(parts)
        shared = nn.parallel.DistributedDataParallel(model) if self.ranks > 1 else model
        is_half = bfloat16_is_faster(self.device) if s.bfloat16 == "auto" else s.bfloat16
        seconds = (60 * s.minutes - seconds_used) / s.epochs if s.minutes else None

        for epoch in range(len(self.history), s.epochs):
            if epoch == self.stop_after:
                sys.exit()
            # Each epoch has its own seed, so a resumed run is the run that it would have been.
            order = torch.Generator().manual_seed(s.seed + 1000 * epoch)
            torch.manual_seed(s.seed + 1000 * epoch + 1 + self.rank)
            model.train()
            losses, start = [], time.perf_counter()
            is_hidden = self.rank > 0 or self.quiet or None
            with tqdm(
                desc=f"epoch {epoch + 1}", total=ticks, leave=False, disable=is_hidden
            ) as bar:
                for share, indices in self._batches(items, batch, order, seconds):
                    tick = min(round(share * ticks), ticks - 1)
                    for schedule in schedules.values():
                        while schedule.last_epoch < epoch * ticks + tick:
                            schedule.step()
                    with torch.autocast(self.device.type, torch.bfloat16, enabled=is_half):
                        value = loss(shared, indices[self.rank :: self.ranks])
                    model.zero_grad()
                    value.backward()
                    for optimizer in optimizers.values():
                        optimizer.step()
                    losses.append(value.detach())
                    bar.update(tick - bar.n)
            record = {"loss": torch.stack(losses).mean().item(), "steps": len(losses)}
            record["seconds"] = time.perf_counter() - start
            model.eval()
            with torch.no_grad():
                record["validation"] = validate()
            self.history.append(record)
            self.say(
                "epoch {}: loss {loss:.4g}, validation {validation:.2f}".format(epoch + 1, **record)
            )
            self._save(parts)
        model.eval()

    def _optimizers(self, model: nn.Module, ticks: int) -> tuple[dict[str, Any], dict[str, Any]]:
        """The optimizers and their schedules, by their names in a checkpoint."""
        s = self.settings
        hidden = hidden_weights(model) if s.muon_rate else []
        others = [p for p in model.parameters() if not any(p is weight for weight in hidden)]
        adam = torch.optim.AdamW(others, weight_decay=s.weight_decay)
        if not hidden:
            schedule = OneCycleLR(adam, s.learning_rate, ticks, pct_start=0.2)
            return {"optimizer": adam}, {"schedule": schedule}
        muon = Muon(hidden, s.weight_decay)
        ramp = {"pct_start": 0.02, "anneal_strategy": "linear", "cycle_momentum": False}
        return {"optimizer": adam, "muon": muon}, {
            "schedule": OneCycleLR(adam, s.learning_rate, max(ticks, 100), **ramp),
            "muon_schedule": OneCycleLR(muon, s.muon_rate, max(ticks, 100), **ramp),
        }

    def _batches(
        self, items: int, batch: int, order: torch.Generator, seconds: float | None
    ) -> Iterator[tuple[float, Tensor]]:
        """Yield (the fraction of the epoch that has gone by, the next batch's indices)."""
        steps = max(items // batch, 1)

        def one_pass() -> Tensor:
            return torch.randperm(items, generator=order)[: steps * batch].view(steps, batch)

        if seconds is None:
            yield from ((step / steps, indices) for step, indices in enumerate(one_pass()))
            return
        start, share = time.perf_counter(), torch.zeros((), device=self.device)
        while True:
            for indices in one_pass():
                yield share.item(), indices
                share.fill_((time.perf_counter() - start) / max(seconds, 1e-9))
                if self.ranks > 1:  # They must all stop after the same step.
                    distributed.broadcast(share, 0)
                if share >= 1:
                    return

    def _resume(self, parts: dict[str, Any]) -> None:
        if not self.checkpoint.exists():
            return
        saved = torch.load(self.checkpoint, map_location=self.device)
        if type(self.settings)(**saved["settings"]) != self.settings:
            raise ValueError(
                f"{self.checkpoint} has other settings; delete it, or give another --out"
            )
        for name, part in parts.items():
            part.load_state_dict(saved[name])
        self.history = saved["history"]
        self.say(f"resuming after epoch {len(self.history)}")

    def _save(self, parts: dict[str, Any]) -> None:
        if self.rank == 0:
            state = {name: part.state_dict() for name, part in parts.items()}
            state |= {"history": self.history, "settings": dataclasses.asdict(self.settings)}
            torch.save(state, self.checkpoint.with_suffix(".tmp"))
            self.checkpoint.with_suffix(".tmp").replace(self.checkpoint)

    def plot_history(self, ax: Axes, label: str) -> None:
        ax.plot(range(1, len(self.history) + 1), [h["validation"] for h in self.history], "o-")
        ax.set(xlabel="epoch", ylabel=label)

    def save(self, figure: Figure, results: dict[str, Any]) -> None:
        if self.rank == 0:
            save(self.out, figure, results)


def launch(
    main: Callable[..., None], kind: type[Settings], parser: argparse.ArgumentParser
) -> None:
    """Calls `main` with the run, and with any options that the parser has already, as keywords."""
    own = vars(parser.parse_args([]))
    parser.add_argument("config", type=Path, help="a TOML file, such as one in configs/")
    parser.add_argument("--device", default="cuda" if torch.cuda.is_available() else "cpu")
    parser.add_argument("--out", type=Path, help="by default out/ and the config's name")
    parser.add_argument(
        "--set", nargs="+", default=[], metavar="KEY=VALUE", help="overrides the config"
    )
    parser.add_argument("--stop-after", type=int, metavar="EPOCH", help="run again to go on")
    arguments = parser.parse_args()
    rank, ranks = int(os.environ.get("RANK", 0)), int(os.environ.get("WORLD_SIZE", 1))
    try:
        settings = read_settings(kind, arguments.config, arguments.set)
        device = torch.device(arguments.device)
        if device.type == "cuda" and not torch.cuda.is_available():
            raise ValueError(f"--device {device}: torch finds no CUDA device")
        if ranks > 1:
            if device.type == "cuda":
                device = torch.device("cuda", int(os.environ["LOCAL_RANK"]))
                torch.cuda.set_device(device)
            distributed.init_process_group("nccl" if device.type == "cuda" else "gloo")
        out = arguments.out or Path("out") / arguments.config.stem
        out.mkdir(parents=True, exist_ok=True)
        torch.manual_seed(settings.seed)
        run = Run(settings, device, out, arguments.stop_after, rank, ranks)
        main(run, **{name: getattr(arguments, name) for name in own})
    except (ValueError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    finally:
        if distributed.is_initialized():
            distributed.destroy_process_group()
