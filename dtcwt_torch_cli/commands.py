"""The commands and their options. Each imports what it needs when it runs."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

SKIPPED, INTERRUPTED = 3, 130


def _column(text: str) -> str | int:
    return int(text) if re.fullmatch(r"-?\d+", text) else text


TRANSFORM_OPTIONS = [
    click.option(
        "--transform",
        metavar="NAME",
        help="dtcwt (default), packet, fourier, orthoconjugate, dwt or undecimated_dwt.",
    ),
    click.option("--levels", type=int, help="The number of levels."),
    click.option("--biort", metavar="NAME", help="Level 1's filters, for dtcwt."),
    click.option("--qshift", metavar="NAME", help="Later levels' filters, for dtcwt and packet."),
    click.option(
        "--mode",
        metavar="NAME",
        help="symmetric or periodic for dtcwt, packet and fourier, and any of PyWavelets' for dwt.",
    ),
    click.option("--bands", type=int, help="4, 8 or 16, for packet."),
    click.option(
        "--extension", metavar="NAME", help="The wavelet that splits details, for packet."
    ),
    click.option(
        "--wavelet",
        metavar="NAME",
        help="For fourier, orthoconjugate, the real DWTs and scalograms.",
    ),
    click.option("--projection", metavar="NAME", help="For orthoconjugate."),
]
INPUT_OPTIONS = [
    click.option("--size", metavar="HxW|L", help="Every item's size. By default the commonest."),
    click.option(
        "--fit", metavar="RULE", help="For other sizes: crop (default), pad, stretch or skip."
    ),
    click.option("--channels", type=int, help="By default 3 for images and 1 for audio."),
    click.option(
        "--sample-rate",
        type=float,
        metavar="HZ",
        help="By default the commonest. For input with no rate of its own, this states it.",
    ),
    click.option(
        "--layout",
        metavar="AXES",
        help="Of an array or table, such as NHW, NCL, LN or LC; DHW for TIFF stacks.",
    ),
    click.option("--key", metavar="GLOB", help="The arrays, channels or columns to read."),
    click.option(
        "--window", type=int, metavar="L", help="Cut recordings into items of this length."
    ),
    click.option("--step", type=int, help="From one window to the next. By default its length."),
    click.option("--align", metavar="steps|events", help="With events, one window for each."),
    click.option("--offset", type=int, help="The samples from an event to its window's start."),
    click.option("--delimiter", metavar="CHAR", help="Of a table. By default it is detected."),
    click.option("--header/--no-header", default=None, help="Whether a table has a header row."),
    click.option("--skip-rows", type=int, help="The lines above a table's header or numbers."),
    click.option("--decimal", metavar="point|comma", help="A table's decimal mark."),
    click.option(
        "--time-column", metavar="NAME|N", type=_column, help="A table's column of times, or none."
    ),
    click.option("--time-unit", metavar="UNIT", help="Of that column: s, ms, us, ns, min, h or d."),
    click.option(
        "--label-column",
        metavar="NAME|N",
        type=_column,
        help="The column with the classes: a name, an index from 0 or -1, or none.",
    ),
    click.option(
        "--drop-columns",
        "--drop-column",
        metavar="A,B",
        help="Columns or channels that are not samples, or none.",
    ),
    click.option(
        "--labels",
        metavar="FILE",
        help="A table of classes or of annotations; or annotations, folders or none.",
    ),
    click.option(
        "--label-pattern",
        metavar="REGEX",
        help="Its first group, in a file's name or an annotation, is the class.",
    ),
    click.option(
        "--target-column",
        metavar="NAME|N",
        type=_column,
        help="A column or array of numbers to predict.",
    ),
    click.option(
        "--group-column", metavar="NAME|N", type=_column, help="One of subjects, for splitting by."
    ),
    click.option(
        "--group-pattern", metavar="REGEX", help="Its first group in a name is the subject."
    ),
    click.option("--max-values", type=int, help="Refuse larger items. By default 134217728."),
]


def _with(options: list[Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="dtcwt-torch")
def command() -> None:
    """Dual-tree complex wavelet features from files, and checks of the installation."""


@command.command()
@click.argument("source", metavar="INPUT", type=Path)
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder of the store.")
@click.option("--config", type=Path, metavar="FILE", help="Settings in TOML. Flags override them.")
@click.option(
    "--features",
    metavar="KIND",
    help="scattering (default), energies, histograms, scalogram, coefficients or samples.",
)
@click.option("--order", type=int, help="Of scattering.")
@click.option("--oversampling", type=int, help="Of scattering.")
@click.option("--per-octave", type=int, help="Wavelets in each octave of a signal.")
@click.option(
    "--padding",
    metavar="NAME",
    help="edge (default) or symmetric; or zeros, but not for scattering.",
)
@click.option("--lowpass/--no-lowpass", default=None, help="End energies with the lowpass's.")
@click.option(
    "--frequencies", metavar="LIST", help="Of a scalogram, in hertz: 5,10,20 or LOW:HIGH:COUNT."
)
@click.option("--width", type=float, help="Of a scalogram's wavelets.")
@click.option("--stride", type=int, help="The samples from one column of a scalogram to the next.")
@click.option("--log/--no-log", default=None, help="Take logarithms of the features.")
@click.option("--logarithm", is_flag=True, help="--log for torchrun, which takes that for its own.")
@click.option("--log-offset", type=float, help="What is added before the logarithm.")
@_with(TRANSFORM_OPTIONS)
@click.option(
    "--kind", metavar="KIND", help="Such as images, audio, tables or edf. By default the commonest."
)
@_with(INPUT_OPTIONS)
@click.option("--like", metavar="STORE", help="Take the settings, sizes and classes of this store.")
@click.option("--shard-items", type=int, help="Items in each file of the store.")
@click.option("--device", metavar="NAME", help="By default the GPU, if there is one.")
@click.option("--batch-size", type=int, help="By default, chosen from the size of the items.")
@click.option("--workers", type=int, help="The processes that decode.")
@click.option("--strict", is_flag=True, help="Stop at an item that cannot be read.")
@click.option("--overwrite", is_flag=True, help="Replace a store that is there.")
@click.option("--ignore-times", is_flag=True, help="Go on though the input files have new times.")
@click.option("--max-memory", type=float, metavar="GB", help="By default half of the machine's.")
@click.option("--quiet", is_flag=True, help="Print only errors, warnings and what was lost.")
def extract(source: Path, out: Path, logarithm: bool, **options: Any) -> int:
    """Store features of a folder or file of images, recordings, arrays or tables.

    Run it again to resume. The exit status is 3 if it finished but skipped some items.
    """
    from dtcwt_torch import extract_features

    options["log"] = logarithm or options["log"]
    skipped = extract_features(source, out, **_given(options)).skipped
    # torchrun stops the other ranks when one fails, so only the rank that reports may.
    return SKIPPED if skipped and os.environ.get("RANK", "0") == "0" else 0


@command.command()
@click.argument("file", type=Path)
@click.option("--out", type=Path, metavar="PICTURE", help="By default NAME-bands.png, here.")
@click.option("--item", type=int, default=0, help="Which item of an array or table, from 0.")
@_with(TRANSFORM_OPTIONS + INPUT_OPTIONS)
def show(file: Path, out: Path | None, item: int, **options: Any) -> None:
    """Save a picture of one item beside its bands."""
    from dtcwt_torch.extract.preview import save_picture
    from dtcwt_torch.extract.settings import checked_settings

    out = out or Path(f"{file.stem}-bands.png")
    click.echo(save_picture(file, out, checked_settings(_given(options)), item), err=True)
    click.echo(out)


@command.command()
def info() -> None:
    """Show versions, devices, backends and the instruction set in use."""
    from .machine import description

    click.echo("\n".join(description()))


@command.command()
@click.option("--device", "chosen", metavar="NAME", help="Only this one, such as cuda:0.")
def check(chosen: str | None) -> int:
    """Run every kernel against convolutions on each device, and time both.

    It prints a report to paste into a bug report. The exit status is 1 if a kernel failed.
    """
    from .check import devices, report
    from .machine import description

    wanted = [d for d in devices() if chosen in (None, d.type, str(d))]
    if not wanted:
        raise ValueError(f"there is no {chosen}; choose from {', '.join(map(str, devices()))}")
    click.echo("\n".join(f"    {line}" for line in description()))
    click.echo("\nErrors are relative to float64 on the CPU. Times are forward plus backward.")
    failures: list[str] = []
    for device in wanted:
        click.echo()
        for line in report(device, failures):
            click.echo(line)
    click.echo(
        "\n" + "\n".join([*failures, f"{len(failures)} failed."] if failures else ["All passed."])
    )
    return 1 if failures else 0


def run() -> int:
    """Run the command line, and return its exit status."""
    try:
        return command.main(prog_name="dtcwt-torch", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.ClickException as error:
        click.echo(f"error: {error.format_message()}", err=True)
        return error.exit_code
    except click.Abort:
        click.echo("interrupted; run the same command again to go on", err=True)
        return INTERRUPTED
