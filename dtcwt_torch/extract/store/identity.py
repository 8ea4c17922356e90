"""What makes two runs the same job, and what to tell a user when they are not."""

import base64
import hashlib
import json
import zlib
from collections.abc import Sequence
from typing import Any

from ..errors import abbreviated_list

Manifest = dict[str, Any]
# These settings name files, which may have moved. What they gave is compared instead.
_PATHS = ("like", "labels")


def of_input(
    items: int, stamps: Sequence[Any] | None, digests: dict[str, str | None]
) -> dict[str, Any]:
    """The manifest's record of the input.

    `stamps` has each file's name, size and time. `digests` are of the items' labels and details.
    """
    if stamps is None:
        return {"items": items, "digest": None}
    digest = hashlib.sha256("".join(map(ascii, stamps)).encode()).hexdigest()
    packed = base64.b64encode(zlib.compress(json.dumps(stamps).encode())).decode()
    return {"items": items, "digest": digest, **digests, "files": packed}


def job_name(manifest: Manifest) -> str:
    """A name that is the same for every run of one job, so that resuming gives the same bytes."""
    described = json.dumps([manifest["settings"], manifest["input"]], sort_keys=True)
    return hashlib.sha256(described.encode()).hexdigest()[:16]


def changes(stored: Manifest, manifest: Manifest, ignore_times: bool) -> list[str]:
    """Describe how this job differs from the stored one. An empty list means that it can resume."""
    old, new = stored["input"], manifest["input"]
    found = _changed_files(old, new, ignore_times) if old["digest"] != new["digest"] else []
    # Before version 3, tables and arrays had no rate, and no file was converted to match another.
    is_old = stored["version"] < 3
    had_no_rate = is_old and stored["settings"].get("sample_rate") is None
    ignored = (*_PATHS, "sample_rate") if had_no_rate else _PATHS
    if is_old and manifest.get("converted"):
        found.append("an earlier release stored channels by position, in each file's unit and rate")
    found += [
        f"{name} was {stored['settings'].get(name)!r} and is now {value!r}"
        for name, value in manifest["settings"].items()
        if stored["settings"].get(name) != value and name not in ignored
    ]
    if found:
        return found
    is_matched = manifest["settings"].get("like") or stored["settings"].get("like")
    if is_matched and stored.get("thresholds") != manifest.get("thresholds"):
        return ["like gives other thresholds"]
    if old["items"] != new["items"]:
        return [f"the input had {old['items']} items and now has {new['items']}"]
    if stored["classes"] != manifest["classes"]:
        before, now = (abbreviated_list(each["classes"]) for each in (stored, manifest))
        return [f"the classes were {before} and are now {now}"]
    if stored.get("channels", manifest["channels"]) != manifest["channels"]:
        return ["the channels have other names or units"]
    # A store need not record these digests.
    words = {"labels": "labels", "details": "targets, groups or starts"}
    return [
        f"some items have other {words[k]}" for k in words if old.get(k, new.get(k)) != new.get(k)
    ]


def _changed_files(old: dict[str, Any], new: dict[str, Any], ignore_times: bool) -> list[str]:
    if "files" not in old or "files" not in new:
        is_accepted = ignore_times and old["digest"] and new["digest"]
        return [] if is_accepted else ["input files were added, removed or modified"]
    before, now = (
        dict(json.loads(zlib.decompress(base64.b64decode(i["files"])))) for i in (old, new)
    )
    different = [name for name in before if name in now and before[name] != now[name]]
    resized = {name for name in different if (before[name] or [0])[0] != (now[name] or [0])[0]}
    groups = {
        "added": [name for name in now if name not in before],
        "removed": [name for name in before if name not in now],
        "changed in size": sorted(resized),
        "given new times": [] if ignore_times else [n for n in different if n not in resized],
    }
    found = [
        f"input files were {what}: {abbreviated_list(names)}"
        for what, names in groups.items()
        if names
    ]
    if len(found) == 1 and groups["given new times"]:
        found[0] += " (if they were only copied, ignore_times accepts them)"
    return found
