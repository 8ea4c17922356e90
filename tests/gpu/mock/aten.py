"""Replaces each of torch's CUDA kernels by its CPU kernel, which works on the same memory.

CUDA's rules stay: tensors must be on one device, and a capture forbids waiting for the GPU.
"""

import itertools
import warnings

import torch

from . import gpu, graphs

_CPU, _META = torch.device("cpu"), torch.device("meta")
# These launch nothing, so torch's own code runs.
_LEFT_ALONE = {
    "empty", "empty_strided", "resize_", "set_", "is_set_to", "_efficientzerotensor",
    "view", "as_strided", "_reshape_alias", "unfold", "view_as_real", "view_as_complex",
    "record_stream", "is_pinned", "_pin_memory",
}  # fmt: skip
# These have one kernel for all devices, which would go on to cuDNN or to CUDA's own copies.
_ALSO_REPLACED = ["aten::copy_", "aten::convolution", "aten::_convolution"]
# These read values on the host: their result, its size, or a solver's status.
_WAITING = {
    "_local_scalar_dense", "equal", "nonzero", "masked_select", "bincount",
    "_unique2", "unique_dim", "unique_consecutive", "_linalg_eigh", "_linalg_svd", "linalg_lstsq",
}  # fmt: skip
_INDEXING = {"index", "index_put_", "_index_put_impl_"}
# Unless the mode is "execute", a result is left empty if an argument has more values than this.
_MOST_COMPUTED = 2**21


class _Kernel:
    """Stands in for the CUDA kernel of one ATen operation."""

    def __init__(self, operation):
        self.operation, self.name = operation, operation.overloadpacket.__name__
        self.parameters = operation._schema.arguments
        self.takes_numbers = torch._C._should_allow_numbers_as_tensors(self.name)

    def __call__(self, *args, **kwargs):
        with torch._C.DisableTorchFunction():
            self._follow_the_rules(args, kwargs)
            result = self._computed(self._with_tensors_for_numbers(args), kwargs)
        for listener in gpu.on_operation:
            listener(self.operation, args, kwargs, result)
        return result

    def _follow_the_rules(self, args, kwargs):
        """Raise where CUDA would: on mixed devices, or on waiting for the GPU in a capture."""
        tensors = _tensors((args, kwargs))
        # A single number on the CPU may join any operation.
        on_host = [x for x in tensors if x.is_cpu and x.dim() and (x.numel() or self.name != "cat")]
        devices = {x.device for x in tensors if x.is_cuda}
        if self.name == "copy_":
            _check_copy(*args, **kwargs)
        elif self.name in _INDEXING and args[0].is_cuda:
            has_mask = any(index.dtype == torch.bool for index in _tensors(args[1]))
            if on_host or (has_mask and (self.name == "index" or args[2].numel() > 1)):
                graphs.wait_for_device("an index that is a mask, or is on the CPU,")
        elif (on_host or len(devices) > 1) and not self.name.startswith("_foreach"):
            found = " and ".join(sorted({str(x.device) for x in tensors}))
            raise RuntimeError(
                f"Expected all tensors to be on the same device, but {self.operation} got {found}"
            )
        counts_on_host = self.name == "repeat_interleave" and kwargs.get("output_size") is None
        if self.name in _WAITING or counts_on_host:
            graphs.wait_for_device(self.name)

    def _with_tensors_for_numbers(self, args):
        """Wrap the Python numbers that stand where the schema has a tensor.

        The dispatcher unwraps such tensors on the way here, and few operations accept the numbers.
        """
        if self.takes_numbers:
            return args
        return [
            torch.tensor(value, device=_CPU, dtype=torch.float64 if type(value) is float else None)
            if type(value) in (bool, int, float) and str(parameter.type) == "Tensor"
            else value
            for parameter, value in zip(self.parameters, args, strict=False)
        ]

    def _computed(self, args, kwargs):
        """Run the CPU kernel on aliases of the CUDA tensors, and return its results on the GPU."""
        on_gpu = [x for x in _tensors((args, kwargs)) if x.is_cuda]
        device = on_gpu[0].device if on_gpu else kwargs.get("device") or torch.device("cuda")
        is_large = any(x.numel() > _MOST_COMPUTED for x in on_gpu)
        is_upload = self.name == "copy_" and args[1].is_cpu
        stand_in = _META if gpu.mode != "execute" and is_large and not is_upload else _CPU
        originals = {}

        def on_host(value):
            if isinstance(value, torch.Tensor) and (value.is_cuda or stand_in == _META):
                alias = _alias(value, stand_in)
                originals[id(alias)] = value
                return alias
            if isinstance(value, torch.Generator):
                return _cpu_generator(value)
            return stand_in if isinstance(value, torch.device) else value

        host_args, host_kwargs = _mapped(on_host, (args, kwargs))
        given = {*map(id, _tensors((host_args, host_kwargs)))}
        # For each result that is made on the host: its index, and the GPU memory to copy it to.
        copies, numbers = [], itertools.count()

        def replay():
            results = _tensors(self.operation(*host_args, **host_kwargs))
            for number, target in copies:
                target.copy_(results[number])

        def on_device(y):
            if not isinstance(y, torch.Tensor):
                return y
            number, result = next(numbers), originals.get(id(y))
            if result is None and id(y) not in given:
                result = torch.empty_strided(y.shape, y.stride(), dtype=y.dtype, device=device)
            elif result is None or result.shape == y.shape:
                return y if result is None else result
            else:  # The operation resized an empty `out=` tensor, which gave the alias new memory.
                result.resize_(y.shape)
            graphs.record(lambda: None, [result])
            copies.append((number, _alias(result, stand_in).copy_(y)))
            return result

        if graphs.is_capturing():
            graphs.record(replay, self._written(args, kwargs))
        return _mapped(on_device, self.operation(*host_args, **host_kwargs))

    def _written(self, args, kwargs):
        values = dict(zip([p.name for p in self.parameters], args, strict=False)) | kwargs
        names = [p.name for p in self.parameters if p.alias_info and p.alias_info.is_write]
        return _tensors([values.get(name) for name in names])


def _tensors(values):
    """List the tensors in nested containers. torch's pytree would take most of the mock's time."""
    found = []
    _mapped(lambda x: isinstance(x, torch.Tensor) and found.append(x), values)
    return found


def _mapped(function, values):
    if isinstance(values, tuple | list):
        return (list if isinstance(values, list) else tuple)([_mapped(function, v) for v in values])
    if isinstance(values, dict):
        return {name: _mapped(function, value) for name, value in values.items()}
    return function(values)


def _alias(x, device=_CPU):
    """Return a CPU tensor on the memory of `x`, which it does not keep alive, or a meta tensor."""
    storage = x.untyped_storage()
    if device == _META:
        return torch.empty_strided(x.shape, x.stride(), dtype=x.dtype, device=_META)
    if not storage.nbytes() or x._is_zerotensor():
        return torch.zeros(x.shape, dtype=x.dtype, device=_CPU)
    memory = torch._C._construct_storage_from_data_pointer(
        storage.data_ptr(), _CPU, storage.nbytes()
    )
    alias = torch.empty(0, dtype=x.dtype, device=_CPU)
    alias.set_(memory, x.storage_offset(), x.shape, x.stride())
    if x.is_conj() or x.is_neg():
        torch._C._set_conj(alias, x.is_conj())
        torch._C._set_neg(alias, x.is_neg())
    return alias


def _cpu_generator(generator):
    """Return a CPU generator for one draw, seeded from a CUDA generator, which it advances."""
    if generator.device.type != "cuda":
        raise RuntimeError("Expected a 'cuda' device type for generator but found 'cpu'")
    offset = generator.get_offset()
    generator.set_offset(offset + 4)
    return torch.Generator(_CPU).manual_seed(hash((generator.initial_seed(), offset)))


def _check_copy(target, source, non_blocking=False):
    if not isinstance(source, torch.Tensor) or not target.numel() or target.is_cpu == source.is_cpu:
        return
    if not non_blocking:
        graphs.wait_for_device("a copy to the CPU" if target.is_cpu else "a copy from the CPU")
    elif _is_one_block(target, source):
        # torch's own code refuses what a capture cannot record, and tracks pinned memory.
        graphs.record(lambda: None, [target])
        keys = torch._C.DispatchKeySet(torch._C.DispatchKey.CUDA)
        _torch_copy.call_boxed(keys, target, source, True)


def _is_one_block(target, source):
    """Whether torch does this copy as one block of memory, with no kernel."""
    is_alike = (target.dtype, target.shape) == (source.dtype, source.shape)
    return is_alike and target.is_contiguous() and source.is_contiguous()


def install():
    global _library, _torch_copy
    _torch_copy = torch.library.get_kernel("aten::copy_", "CUDA")
    _library = torch.library.Library("aten", "IMPL")
    registered = torch._C._dispatch_get_registrations_for_dispatch_key("CUDA")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # torch warns that a kernel is overridden.
        for full_name in dict.fromkeys([*registered, *_ALSO_REPLACED]):
            namespace, _, rest = full_name.partition("::")
            name, _, overload = rest.partition(".")
            if namespace == "aten" and name not in _LEFT_ALONE:
                operation = getattr(getattr(torch.ops.aten, name), overload or "default")
                _library.impl(operation, _Kernel(operation), "CUDA", allow_override=True)
    torch.backends.cudnn.enabled = False
