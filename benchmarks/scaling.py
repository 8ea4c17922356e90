"""How the forward transform scales with threads and with size, and how near it is to the floor."""

import torch

import dtcwt_torch as dt

from .contenders import tensors
from .measure import Call, median_seconds, peak_bytes
from .report import milliseconds, print_header, print_row


def with_threads(count: int, call: Call) -> Call:
    def limited() -> None:
        before = torch.get_num_threads()
        torch.set_num_threads(count)
        call()
        torch.set_num_threads(before)

    return limited


def run(device: torch.device, rounds: int) -> None:
    def row(what: str, first: Call, second: Call) -> None:
        a, b = median_seconds({"a": first, "b": second}, device, 3 * rounds, fresh=True).values()
        print_row(what, milliseconds(a), milliseconds(b), f"{a / b:.2f}")

    def forward(*shape: int) -> Call:
        x, layer = (
            torch.randn(shape, device=device),
            dt.DTCWT2d(3) if len(shape) == 4 else dt.DTCWT1d(6),
        )
        return lambda: layer(x)

    print_header("The forward pass into fresh memory, ms", "A against B", "A", "B", "A / B")
    batch = forward(16, 3, 256, 256)
    outputs = tensors(batch())
    size = sum(t.nbytes for t in outputs)
    row(
        "16×3×256×256, and writing a fresh tensor of its output's size",
        batch,
        lambda: torch.ones(size // 4, device=device),
    )
    row(
        "16×3×256×256, and overwriting its output in place",
        batch,
        lambda: [t.fill_(1) for t in outputs],
    )
    if device.type == "cpu":
        image = forward(1, 1, 2048, 2048)
        row("2048×2048 on 1 thread, and on 2", with_threads(1, image), with_threads(2, image))
    row("640×3×256×256, and 64×3×256×256", forward(640, 3, 256, 256), forward(64, 3, 256, 256))
    row("12952×12952, and 4096×4096", forward(1, 1, 12952, 12952), forward(1, 1, 4096, 4096))
    row(
        "A signal of 160 million, and of 16 million",
        forward(1, 1, 160 << 20),
        forward(1, 1, 16 << 20),
    )
    ratio = peak_bytes(batch, device) / size
    print(f"\nPeak extra memory on 16×3×256×256: {ratio:.2f} times the output")
