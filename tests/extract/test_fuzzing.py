"""Damaged files give a store or a clear error, and never another exception or much memory.

`python -m tests.extract.test_fuzzing 2000` tries more than the tests do.
"""

import contextlib
import io
import random
import re
import shutil
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest

from dtcwt_torch.extract.batches import Batches
from dtcwt_torch.extract.planning import find_source
from dtcwt_torch.extract.settings import checked_settings
from tests.extract import writers
from tests.helpers import DATA

# The files that the project's own code parses, or that it looks into before a library does.
SEEDS = {
    "recordings/09_motions_TRAIN.ts": {},
    "recordings/09_shapes_TRAIN.arff": {},
    "recordings/02_activity.csv": {"layout": "LC", "window": 8, "group_column": "subject"},
    "recordings/06_regression.csv": {"target_column": -1},
    "recordings/07_har/train/y_train.txt": {},
    "recordings/09_wfdb/100.hea": {"window": 64},
    "recordings/09_sleep.edf": {"window": 64},
    "recordings/01_multichannel.npy": {},
    "inputs/10_preamble.csv": {},
    "inputs/04_r_write_table.tsv": {},
    "inputs/03_imagefolder/metadata.csv": {},
    "inputs/11_rf64.wav": {"window": 64},
    "inputs/08_cut.w64": {},
    "inputs/08_cut.aiff": {},
}
ANNOTATED = {"labels": "annotations", "window": 50}
EVENTS = ANNOTATED | {"align": "events"}
TIMED = {"layout": "LC", "window": 8, "sample_rate": 40}
# These are written by `write_seeds`.
SEEDS |= {
    "made/audacity/a.txt": ANNOTATED,
    "made/raven/a.Table.1.selections.txt": ANNOTATED,
    "made/bids/a_events.tsv": EVENTS,
    "made/hypnogram/a-Hypnogram.edf": ANNOTATED,
    "made/pauses/a.edf": EVENTS,
    "made/segments/p.hea": {"window": 50},
    "made/beats/a.atr": EVENTS,
    "made/seconds/a.csv": TIMED,
    "made/dates/a.csv": TIMED,
}
PIECES = [
    b"\0",
    b"\xff\xfe",
    b'"',
    b",",
    b":",
    b"\n",
    b"?",
    b"nan",
    b"1e999",
    b"-",
    b" ",
    b"@data\n",
    b";",
]
PIECES += [b"9" * 12, b"9" * 400, b"\xff" * 8, b"0", b"\t", b"{", b"e"]
# A reason that starts with one of these is a fault that no one put into words.
FAULTS = re.compile(
    r"(Index|Key|Type|Attribute|Assertion|Overflow|Recursion|Memory|UnboundLocal|ZeroDivision)Error"
)


def write_seeds(folder):
    x, spans = np.arange(400)[:, None], [(k, k + 0.75, "ab"[k % 2]) for k in range(4)]
    seconds = np.r_[0:30, 90:120] / 50
    texts = {
        "audacity/a.txt": [f"{a:.6f}\t{b:.6f}\t{name}" for a, b, name in spans],
        "raven/a.Table.1.selections.txt": [
            "Selection\tBegin Time (s)\tEnd Time (s)\tSpecies",
            *[f"{a + 1}\t{a}\t{b}\t{name}" for a, b, name in spans],
        ],
        "bids/a_events.tsv": [
            "onset\tduration\ttrial_type",
            *[f"{a}\t0\t{n}" for a, _, n in spans],
        ],
        "segments/p.hea": ["p/3 1 100 900", "a 400", "~ 100", "a 400"],
        "seconds/a.csv": ["time (s),x (mV)", *[f"{t},{t * 7 % 1}" for t in seconds]],
        "dates/a.csv": [
            "when,x",
            *[f"01/02/2024 12:00:{t:06.3f}+01:00,{t * 7 % 1}" for t in seconds],
        ],
    }
    for name in ("audacity", "raven", "bids", "hypnogram", "segments", "beats"):
        (folder / name).mkdir(parents=True)
        writers.wfdb(folder / name / "a.hea", x)
    for name in ("pauses", "seconds", "dates"):
        (folder / name).mkdir()
    for name, lines in texts.items():
        (folder / name).write_text("\n".join(lines) + "\n")
    writers.edf_plus(folder / "hypnogram" / "a-Hypnogram.edf", None, spans)
    writers.edf_plus(folder / "pauses" / "a.edf", x, spans, [0, 1, 3, 4])
    # Each beat is its type in the top 6 bits of a word, and its distance in the others.
    np.array([1 << 10 | 60, 5 << 10 | 90, 1 << 10 | 80, 0], "<u2").tofile(
        folder / "beats" / "a.atr"
    )


def mutated(data, generator):
    data = bytearray(data)
    for _ in range(generator.choice([1, 1, 2, 8])):
        at = int(len(data) * generator.random() ** generator.choice([1, 4]))
        end = at + generator.choice([0, 1, 1, 4, 40, 10**6])
        other = generator.randrange(len(data) + 1)
        data[at:end] = generator.choice(
            [b"", generator.choice(PIECES), generator.randbytes(1), data[other : other + 60]]
        )
    return bytes(data)


def reasons(source, options):
    try:
        found, settings = find_source(source, checked_settings(options), set())
    except (ValueError, OSError) as error:
        return [str(error)]
    batch = Batches(found, settings.fit)[0, min(found.count, 8)]
    for reader in found.readers:
        reader.close()
    return [each["reason"] for each in batch.skipped]


def fuzz(name, count, folder):
    write_seeds(folder / "made")
    seed, generator = (folder if name.startswith("made") else DATA) / name, random.Random(name)
    is_alone = seed.parent.parent == DATA
    path = folder / "case" / seed.name
    path.parent.mkdir() if is_alone else shutil.copytree(seed.parent, path.parent)
    source, outcomes = path if is_alone else path.parent, set()
    reasons(seed if is_alone else seed.parent, SEEDS[name])  # So that imports are not counted.
    for _ in range(count):
        path.write_bytes(data := mutated(seed.read_bytes(), generator))
        tracemalloc.start()
        with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
            warnings.simplefilter("ignore")
            found = reasons(source, SEEDS[name])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 50e6, data
        assert not [reason for reason in found if FAULTS.search(reason) or not reason], (
            found,
            data[:600],
        )
        outcomes.add(tuple(found))
    return outcomes


@pytest.mark.parametrize("name", SEEDS)
def test_damage_is_put_into_words(name, tmp_path):
    assert len(fuzz(name, 25, tmp_path)) > 1


if __name__ == "__main__":
    for seed_name in SEEDS:
        with tempfile.TemporaryDirectory() as temporary:
            start = time.perf_counter()
            kinds = len(fuzz(seed_name, int(sys.argv[1]), Path(temporary)))
            print(
                f"{seed_name}: {kinds} outcomes in {time.perf_counter() - start:.0f} s", flush=True
            )
