"""The tests that every public layer and function of a signal must pass. `entries.py` lists them."""

import inspect
import pickle

import numpy as np
import pytest
import torch

import dtcwt_torch as dt
from tests.contract.entries import ENTRIES, TAKES_NO_SIGNAL
from tests.helpers import noise
from tests.test_interface import public

USUAL = {1: (48,), 2: (16, 24), 3: (8, 8, 12)}
SIZES = {
    "odd": {1: (37,), 2: (13, 27), 3: (7, 5, 11)},
    "one sample": {1: (1,), 2: (1, 1), 3: (1, 1, 1)},
    "tiny": {1: (3,), 2: (2, 3), 3: (3, 2, 2)},
    "thin": {2: (40, 1), 3: (1, 9, 12)},
    "wide": {1: (1500,), 2: (3, 300), 3: (2, 3, 70)},
    "one more than a power of two": {1: (129,), 2: (33, 17), 3: (9, 5, 17)},
}
# What an entry may be exempt from. "non-finite" is accepting NaN and infinity, and "shows" is that
# a NaN in the input shows in the output.
CLAUSES = {"sizes", "empty", "non-finite", "shows", "units", "gradients", "compile", "cuda"}
pytestmark = pytest.mark.filterwarnings("ignore:an input of shape", "ignore::RuntimeWarning")


def each_entry(clause=None, condition=lambda entry: True):
    """Parametrise a test by the entries that meet `condition` and are not exempt from `clause`."""
    entries = [e for e in ENTRIES if clause not in e.exempt and condition(e)]
    return pytest.mark.parametrize("entry", entries, ids=lambda entry: entry.names[0])


def made(entry, **changes):
    """Make an entry's model, with its trainable parameters perturbed from their initial values."""
    torch.manual_seed(0)
    model = entry.make(**entry.settings | changes)
    for parameter in model.parameters():
        if parameter.requires_grad:
            parameter.data += 0.1 * torch.randn_like(parameter)
    return model


def signals(entry, size=None, batch=3, dtype=torch.float64):
    return noise(batch, 3, *(size or USUAL[entry.axes])).to(dtype)


def results(entry, model, x):
    """Return the outputs, then the input's gradient for a loss that weights every item alike."""
    if "gradients" in entry.exempt:
        return model(x)
    outputs = model(x := x.detach().requires_grad_())
    given = [noise(*y.shape[1:], seed=1).to(y).expand_as(y) for y in outputs]
    return [*[y.detach() for y in outputs], *torch.autograd.grad(outputs, x, given)]


def assert_alike(found, expected, tolerance):
    """Compare tensors to a tolerance relative to each one's norm.

    A floor from the largest value of all keeps a result that is nearly zero from failing.
    """
    assert [y.shape for y in found] == [y.shape for y in expected]
    floor = 1e-3 * max(y.abs().max() for y in expected)
    for number, (ours, wanted) in enumerate(zip(found, expected, strict=True)):
        assert (ours.cpu() - wanted).norm() <= tolerance * (wanted.norm() + floor), number


def test_every_public_name_has_joined_or_takes_no_signal():
    names = {name.removeprefix("dt.") for name, value in public() if not inspect.ismodule(value)}
    joined = {name for entry in ENTRIES for name in entry.names}
    excused = set()
    for word in " ".join(TAKES_NO_SIGNAL.values()).split():
        excused |= {name for name in names if name.startswith(word)} if word[-1] == "." else {word}
    assert (names - excused, joined & excused, excused - names) == (joined, set(), set())
    assert {clause for entry in ENTRIES for clause in entry.exempt} <= CLAUSES


@each_entry()
@pytest.mark.parametrize("kind", SIZES)
def test_at_any_size_an_item_alone_gives_what_it_does_in_a_batch(entry, kind):
    model, x = made(entry), signals(entry, SIZES[kind].get(entry.axes))
    try:
        together = results(entry, model, x)
    except ValueError:
        if "sizes" in entry.exempt and entry.axes in SIZES[kind]:
            return
        raise
    assert all(len(y) == len(x) and y.isfinite().all() for y in together)
    alone = results(entry, model, x[1:2])
    assert_alike(alone, [y[1:2] for y in together], 1e-7 if alone[0].itemsize > 4 else 1e-4)


@each_entry("empty")
@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_an_empty_batch(entry, backend):
    model, x = made(entry), signals(entry, SIZES["odd"][entry.axes], dtype=torch.float32)
    with dt.backend(backend):
        found, usual = results(entry, model, x[:0]), results(entry, model, x)
        trained = [p for p in model.parameters() if p.requires_grad]
        total = sum(y.real.sum() for y in model(x[:0].requires_grad_()))
        gradients = torch.autograd.grad(total, trained, materialize_grads=True) if trained else ()
    assert [(y.shape, y.dtype) for y in found] == [(y[:0].shape, y.dtype) for y in usual]
    assert not any(gradient.any() for gradient in gradients)


@each_entry()
@pytest.mark.parametrize("value", [torch.nan, torch.inf, -torch.inf])
def test_a_sample_that_is_not_finite_spoils_no_other_item(entry, value):
    model, x = made(entry), signals(entry, dtype=torch.float32)
    expected = results(entry, model, x)
    x[1, 0][tuple(n // 2 for n in x.shape[2:])] = value
    if "non-finite" in entry.exempt:
        with pytest.raises(ValueError, match=r"(?i)nan|inf|finite"):
            model(x)
        return
    found = results(entry, model, x)
    assert_alike([y[::2] for y in found], [y[::2] for y in expected], 1e-5)
    if value != value and "shows" not in entry.exempt:
        assert any(y[1].isnan().any() for y in model(x)), "a NaN was taken for a number"


@each_entry("gradients")
@pytest.mark.parametrize("value", [torch.nan, torch.inf])
def test_a_gradient_that_is_not_finite_spoils_no_other_item(entry, value):
    x = signals(entry, dtype=torch.float32).requires_grad_()
    outputs = made(entry)(x)
    given = [torch.ones_like(y).index_fill(0, torch.tensor(1), value) for y in outputs]
    (gradient,) = torch.autograd.grad(outputs, x, given)
    assert gradient[::2].isfinite().all()
    assert not gradient[1].isfinite().all()


@each_entry(condition=lambda entry: entry.ignores_offset != slice(0))
def test_a_large_offset(entry):
    """The tolerance is wide because tabulated highpass filters pass about 1e-7 of a constant."""
    model, x, part = made(entry), signals(entry), entry.ignores_offset
    assert_alike(model(x + 1000)[part], model(x)[part], 5e-3)


@each_entry("units", lambda entry: entry.degree is not None)
@pytest.mark.parametrize("unit", [2.0**-50, 2.0**50], ids=["1e-15", "1e15"])
def test_very_small_and_very_large_units(entry, unit):
    x = signals(entry, dtype=torch.float32)
    settings = {name: entry.settings[name] * unit**power for name, power in entry.units.items()}
    found, expected = (
        results(entry, made(entry, **settings), unit * x),
        results(entry, made(entry), x),
    )
    found = [y.to(torch.promote_types(y.dtype, torch.float64)) / unit**entry.degree for y in found]
    if "gradients" not in entry.exempt:
        found[-1] *= unit
    assert_alike(found, expected, 1e-3)


@each_entry(condition=lambda entry: entry.settings)
def test_numpy_numbers_and_strings_as_arguments(entry):
    kinds = {bool: np.bool_, int: np.int32, float: np.float32, str: np.str_}
    model = made(entry, **{name: kinds[type(v)](v) for name, v in entry.settings.items()})
    x = signals(entry)
    assert_alike(results(entry, model, x), results(entry, made(entry), x), 0)
    assert repr(model) == repr(made(entry))


@pytest.mark.parametrize(
    ("entry", "changes"),
    [pytest.param(e, each, id=f"{e.names[0]}-{[*each][-1]}") for e in ENTRIES for each in e.absurd],
)
def test_an_absurd_setting_is_refused_with_its_limit(entry, changes):
    with pytest.raises(
        ValueError, match=r"at most|from \d.* to \d|one of|must be \d+ to \d|must be 4"
    ):
        made(entry, **changes)(signals(entry))


@pytest.mark.parametrize(
    "name",
    [
        name
        for name, value in public()
        if inspect.isclass(value) and issubclass(value, torch.nn.Module)
    ],
)
def test_an_unknown_argument_is_refused_in_the_name_of_a_public_class(name):
    kind = dict(public())[name]
    with pytest.raises(TypeError, match=rf"^{kind.__name__}\.__init__\(\) .* 'foo'"):
        kind(foo=1)


@each_entry()
def test_pickling(entry):
    model, x = made(entry), signals(entry)
    expected = results(entry, model, x)
    assert_alike(results(entry, pickle.loads(pickle.dumps(model)), x), expected, 0)


@each_entry("compile")
@pytest.mark.slow
def test_one_compiled_graph(entry):
    """If eager code may change the input before the backward pass, so may compiled code."""
    model, x = made(entry), signals(entry, SIZES["odd"][entry.axes])

    def changing_its_input(x):
        outputs = model(x := x.clone())
        x.relu_()
        return outputs

    try:
        function, expected = changing_its_input, results(entry, changing_its_input, x)
    except RuntimeError:
        function, expected = model, results(entry, model, x)
    torch.compiler.reset()
    compiled = torch.compile(function, fullgraph=True, backend="aot_eager")
    assert_alike(results(entry, compiled, x), expected, 1e-7)


@each_entry("cuda")
@pytest.mark.cuda
def test_on_a_gpu(cuda_backend, entry):
    model, x = made(entry), signals(entry, SIZES["odd"][entry.axes])
    with dt.backend("torch"):
        expected = results(entry, model, x)
    found = results(entry, model.cuda(), x.cuda())
    assert all(y.is_cuda for y in found)
    assert_alike(found, expected, 1e-6)
    assert all(len(y) == 0 for y in results(entry, model, x[:0].cuda()))
