"""Makes recorded calls to one build of the kernels, with NumPy and no torch, and reports as JSON.

python replay.py RECORDING MODULE REPORT
"""

import importlib.machinery
import importlib.util
import json
import pickle
import sys
from pathlib import Path

import numpy as np


def loaded(path):
    loader = importlib.machinery.ExtensionFileLoader(Path(path).name.split(".")[0], path)
    module = importlib.util.module_from_spec(importlib.util.spec_from_loader(loader.name, loader))
    loader.exec_module(module)
    return module


def results(module, steps, threads):
    """Replay the steps, and yield each buffer after its call, with the values recorded for it."""
    objects = {"float32": module.float32, "float64": module.float64}
    for number, (name, method, described, before, changed) in enumerate(steps):
        spans = {}

        def made(value, before=before, spans=spans):
            if isinstance(value, tuple):
                return [made(each) for each in value]
            if not isinstance(value, dict):
                return value
            if "buffer" not in value:
                return objects[value["object"]] if "object" in value else threads
            k, dtype, shape, strides = value["buffer"]
            span = spans[k] = np.frombuffer(before[k], dtype).copy()
            return np.ndarray(shape, dtype, span, 0, [step * span.itemsize for step in strides])

        objects[number] = getattr(objects[name], method)(*made(described))
        for k, span in spans.items():
            yield span, np.frombuffer(changed[k] or before[k], span.dtype)


def error(found, expected):
    """Return the error relative to the norm, or infinity if they are finite in different places."""
    finite = np.isfinite(expected)
    if not np.array_equal(np.isfinite(found), finite):
        return float("inf")
    found, expected = found[finite].astype(float), expected[finite].astype(float)
    return float(np.sqrt(np.square(found - expected).sum() / (np.square(expected).sum() + 1e-300)))


def report(module, steps):
    errors, is_repeatable = {}, True
    both = zip(results(module, steps, 1), results(module, steps, 3), strict=True)
    for (alone, expected), (shared, _) in both:
        is_repeatable &= alone.tobytes() == shared.tobytes()
        if alone.tobytes() != expected.tobytes():
            errors[alone.dtype.name] = max(errors.get(alone.dtype.name, 0), error(alone, expected))
    return {"errors": errors, "is_repeatable": is_repeatable}


if __name__ == "__main__":
    recording, module, out = Path(sys.argv[1]), loaded(sys.argv[2]), Path(sys.argv[3])
    cases = {
        path.stem: report(module, pickle.loads(path.read_bytes())) for path in recording.iterdir()
    }
    out.write_text(json.dumps({"compiler": module.compiler, "cases": cases}))
