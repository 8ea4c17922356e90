"""Exported programs hold our operators' names and settings, so their meaning may never change.

`python -m tests.ops.test_stored` writes the file for today's format: each call that the models of
the zoo make, with its results. Run it only for a new format, or to add a new operator.
"""

import gzip
import io
from unittest.mock import patch

import pytest
import torch
from torch.utils._pytree import tree_map_only

import dtcwt_torch as dt
from dtcwt_torch.ops.common.base import FusedOp
from dtcwt_torch.ops.common.registration import FORMAT, flop_formulas
from tests.helpers import DATA, assert_near, noise
from tests.nn import zoo

# Exports never hold these: they serve one release of torch's compiler, or only a backward pass.
NOT_STORED = {"pick", "place", "correct_border_adjoint", "octaves_synthesise"}


def path_of(version):
    return DATA / f"operators_format{version}.pt.gz"


def stored(version):
    return torch.load(io.BytesIO(gzip.decompress(path_of(version).read_bytes())))


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_stored_calls_give_what_they_did(version, backend):
    for name, arguments, expected in stored(version):
        assert arguments[1].startswith(f"format {version}: ")
        with dt.backend(backend):
            assert_near(getattr(torch.ops.dtcwt_torch, name)(*arguments), expected, 1e-8)


def test_every_operator_is_stored():
    names = {str(packet).split(".")[1] for packet in flop_formulas}
    forward = {name for name in names if not name.endswith("_backward")}
    assert forward - NOT_STORED <= {name for name, _, _ in stored(FORMAT)}


def test_a_later_format_is_refused_with_advice():
    name, (tensors, text, *rest), _ = stored(FORMAT)[0]
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        getattr(torch.ops.dtcwt_torch, name)(tensors, text.replace(str(FORMAT), "99", 1), *rest)


def calls_of_the_zoo():
    calls, run, x = {}, FusedOp.run, noise(1, 3, 4, 6)

    def recorded(op, inputs, settings, size):
        results = run(op, inputs, settings, size)
        tensors, text, *rest = op.operator.arguments(inputs, settings, size)
        arguments = [tensors, f"format {FORMAT}: {text}", *rest]
        result = results[0] if op.operator._gives_one else list(results)
        calls[op.name, text] = tree_map_only(
            torch.Tensor, torch.clone, (op.name, arguments, result)
        )
        return results

    others = [
        dt.BandHistogram1d(2, 1, 1).fit(x[0]),
        lambda x: (layer := dt.FourierDTCWT1d(2, padding="zeros")).inverse(layer(x)),
    ]
    for model in [*[zoo.build(name).double() for name in zoo.MODELS], *others]:
        with torch.no_grad(), patch.object(FusedOp, "run", recorded):
            model(x[0] if model in others else x)
    return list(calls.values())


if __name__ == "__main__":
    torch.save(calls_of_the_zoo(), file := io.BytesIO())
    path_of(FORMAT).write_bytes(gzip.compress(file.getvalue(), mtime=0))
