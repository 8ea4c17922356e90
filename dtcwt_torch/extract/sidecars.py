"""Finds the files that describe recordings: the annotations beside them, and the tables of BIDS."""

import re
from collections import Counter, defaultdict
from pathlib import Path, PurePosixPath

from .._text import composed
from .labels.annotation_tables import AnnotationTable
from .readers.edf import has_only_annotations

EDF_SUFFIXES = (".edf", ".bdf")
WFDB_SUFFIXES = (".atr", ".apn", ".st", ".ari", ".ecg", ".qrs")
TABLE_SUFFIXES = (".tsv", ".csv", ".txt", ".lab")
# Of several files of annotations for one recording, the first in this order is taken.
_PREFERENCE = (*EDF_SUFFIXES, *WFDB_SUFFIXES, *TABLE_SUFFIXES)
# Last words of a name that say which file of a recording it is.
_ROLES = re.compile(
    r"([-_. ](psg|i?eeg|meg|emg|ecg|physio|wav|flac|mp3|edf|hypnogram|hyp|events|annotations?"
    r"|labels|(sleep)?scoring|stages|(table\.\d+\.)?selections))+$"
)
# In the Sleep-EDF database the last letter is the scorer's, and differs from the recording's.
_SLEEP_EDF = re.compile(r"(s[ct]\d{4}[a-z]).")
_DATA_TYPES = "anat|beh|dwi|i?eeg|emg|fmap|func|meg|micr|motion|mrs|nirs|perf|pet"
_BIDS_FILE = re.compile(rf"(?:.*/)?(sub-[^\W_]+)/(?:ses-[^\W_]+/)?(?:{_DATA_TYPES})/\1_[^/]+")
_BIDS_TABLE = re.compile(
    r"(.*[/_])?(participants|samples|sessions|scans|channels|electrodes|optodes|events)\.tsv"
)
_NOT_RAW_DATA = ("derivatives/", "sourcedata/", "code/", "stimuli/", "phenotype/")


def recording_key(name: str) -> tuple[str, str]:
    """Return the folder and stem that a recording's name shares with its annotations' name."""
    stem = _ROLES.sub("", _stem(name))
    found = _SLEEP_EDF.fullmatch(stem)
    return str(PurePosixPath(composed(name)).parent), found[1] if found else stem


def annotation_files(root: Path, names: list[str]) -> dict[tuple[str, str], list[str]]:
    """The files among `names` that hold annotations, under the `recording_key` of each."""
    counts, found = Counter(map(recording_key, names)), defaultdict(list)
    records = {recording_key(name) for name in names if name.lower().endswith(".hea")}
    for suffix in _PREFERENCE:
        for name in (name for name in names if name.lower().endswith(suffix)):
            path, key = root / name, recording_key(name)
            if not path.is_file():
                continue
            if suffix in TABLE_SUFFIXES:
                is_sidecar = counts[key] > 1 or _ROLES.search(path.stem.lower())
                holds_annotations = bool(is_sidecar and AnnotationTable.recognised(path))
            else:
                holds_annotations = (
                    key in records if suffix in WFDB_SUFFIXES else has_only_annotations(path)
                )
            if holds_annotations:
                found[key].append(name)
    return dict(found)


def files_by_recording(
    recordings: list[str], sidecars: dict[tuple[str, str], list[str]]
) -> dict[str, list[str]]:
    """Each recording's files of annotations, without those that are named after another one.

    So p1_eeg.edf and p1_ecg.edf share p1_events.tsv, but p1_ecg.tsv is for the second alone.
    """
    stems = defaultdict(list)
    for name in recordings:
        stems[recording_key(name)].append(_stem(name))

    def is_for(file: str, recording: str) -> bool:
        fitting = [stem for stem in stems[recording_key(file)] if _stem(file).startswith(stem)]
        return not fitting or max(fitting, key=len) == _stem(recording)

    return {
        name: [file for file in sidecars.get(recording_key(name), []) if is_for(file, name)]
        for name in recordings
    }


def _stem(name: str) -> str:
    return PurePosixPath(composed(name)).stem.lower()


def bids_subject(name: str) -> str | None:
    """Return the subject, such as "sub-01", of a path that is laid out as in BIDS, or None."""
    found = _BIDS_FILE.fullmatch(name)
    return found[1] if found else None


def without_bids_sidecars(root: Path, names: list[str]) -> list[str]:
    """The files that may be items: in a BIDS folder, none of its tables or derived files."""
    raw = [name for name in names if not name.startswith(_NOT_RAW_DATA)]
    above = root.absolute().as_posix()
    if not any(bids_subject(f"{above}/{name}") for name in raw):
        return names
    kept = [name for name in raw if not _BIDS_TABLE.fullmatch(name) and not name.endswith(".json")]
    # Tables of behaviour are the items only where nothing else was recorded.
    recorded = [name for name in kept if not name.endswith("_beh.tsv")]
    return recorded if any(bids_subject(f"{above}/{name}") for name in recorded) else kept
