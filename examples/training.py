"""What the training examples share: settings, torchrun, the loop, checkpoints and the figure."""

import argparse
import contextlib
import dataclasses
import json
import os
import sys
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor, distributed, nn
from tqdm import tqdm

from dtcwt_torch._text import filled, read_toml


@dataclasses.dataclass
class Settings:
    seed: int = 0
    epochs: int = 10
    batch_size: int = 128  # Over all ranks.
    learning_rate: float = 1e-3
    weight_decay: float = 0.0
    bfloat16: bool = False


@dataclasses.dataclass
class Run:
    settings: Any
    device: torch.device
    out: Path
    stop_after: int | None
    rank: int
    ranks: int
    history: list[dict[str, float]] = dataclasses.field(default_factory=list)

    def say(self, text: str) -> None:
        if self.rank == 0:
            print(text, flush=True)

    @contextlib.contextmanager
    def first_rank_first(self) -> Iterator[None]:
        """For downloads."""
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
    ) -> None:
        """Trains on `loss(model, indices)`. A run that was stopped goes on from its last epoch."""
        s, path = self.settings, self.out / "checkpoint.pt"
        batch = max(min(s.batch_size, items) // self.ranks, 1) * self.ranks
        steps = max(items // batch, 1)
        optimizer = torch.optim.AdamW(model.parameters(), weight_decay=s.weight_decay)
        total = max(s.epochs * steps, 10)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, s.learning_rate, total, pct_start=0.2
        )
        parts = {"model": model, "optimizer": optimizer, "schedule": schedule}
        if path.exists():
            saved = torch.load(path, map_location=self.device)
            if saved["settings"] != dataclasses.asdict(s):
                raise ValueError(f"{path} has other settings; delete it, or give another --out")
            for name, part in parts.items():
                part.load_state_dict(saved[name])
            self.history = saved["history"]
            self.say(f"resuming after epoch {len(self.history)}")
        shared = nn.parallel.DistributedDataParallel(model) if self.ranks > 1 else model

        for epoch in range(len(self.history), s.epochs):
            if epoch == self.stop_after:
                sys.exit()
            # Each epoch has its own seed, so a resumed run is the run that it would have been.
            torch.manual_seed(s.seed + 1000 * epoch)
            order = torch.randperm(items)[: steps * batch].view(steps, batch)
            torch.manual_seed(s.seed + 1000 * epoch + 1 + self.rank)
            model.train()
            losses = []
            for indices in tqdm(
                order, f"epoch {epoch + 1}", leave=False, disable=self.rank > 0 or None
            ):
                with torch.autocast(self.device.type, torch.bfloat16, enabled=s.bfloat16):
                    value = loss(shared, indices[self.rank :: self.ranks])
                optimizer.zero_grad()
                value.backward()
                optimizer.step()
                schedule.step()
                losses.append(value.detach())
            model.eval()
            with torch.no_grad():
                record = {"loss": torch.stack(losses).mean().item(), "validation": validate()}
            self.history.append(record)
            self.say(
                "epoch {}: loss {loss:.4g}, validation {validation:.2f}".format(epoch + 1, **record)
            )
            if self.rank == 0:
                state = {name: part.state_dict() for name, part in parts.items()}
                state |= {"history": self.history, "settings": dataclasses.asdict(s)}
                torch.save(state, path.with_suffix(".tmp"))
                path.with_suffix(".tmp").replace(path)
        model.eval()

    def plot_history(self, ax: Axes, label: str) -> None:
        ax.plot(range(1, len(self.history) + 1), [h["validation"] for h in self.history], "o-")
        ax.set(xlabel="epoch", ylabel=label)

    def save(self, figure: Figure, results: dict[str, Any]) -> None:
        if self.rank == 0:
            figure.savefig(self.out / "figure.png", dpi=90)
            (self.out / "results.json").write_text(json.dumps(results, indent=2))
            print(f"the figure and results are in {self.out}")


def launch(main: Callable[[Run], None], kind: type[Settings], description: str) -> None:
    parser = argparse.ArgumentParser(description=description)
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
        values = read_toml(arguments.config) | dict(map(_override, arguments.set))
        settings, device = filled(kind, values, arguments.config), torch.device(arguments.device)
        if min(settings.epochs, settings.batch_size) < 1:
            raise ValueError("epochs and batch_size must be at least 1")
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
        main(Run(settings, device, out, arguments.stop_after, rank, ranks))
    except (ValueError, FileNotFoundError) as error:
        parser.exit(2, f"error: {error}\n")
    finally:
        if distributed.is_initialized():
            distributed.destroy_process_group()


def _override(text: str) -> tuple[str, Any]:
    key, _, value = text.partition("=")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value
