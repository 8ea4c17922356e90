"""Counts the launches and bytes of compiled code on the stand-in.

Inductor compiles for the CPU here. Each loop that it fuses would be one kernel on a GPU, and the
stand-in counts the operators that it calls between them.
"""

from collections import Counter

import torch
from torch._inductor import compile_fx, config


def counted(gpu, layer):
    """The compiled layer, and a Counter to which its forward and backward passes add."""
    total = Counter()

    def compile_pass(*arguments, **options):
        fused = Counter()

        def count_loops(nodes):
            for node in nodes:
                if not node.is_extern() and (traffic := node.get_read_write_buffers_sizes()):
                    fused.update(launches=1, bytes=traffic)
            return nodes

        with config.patch(_post_fusion_custom_pass=count_loops, force_disable_caches=True):
            graph = compile_fx.compile_fx_inner(*arguments, **options)
        run = graph.current_callable

        def measured(inputs):
            with gpu.measure() as cost:
                results = run(inputs)
            total.update(cost + fused)
            return results

        graph.current_callable = measured
        return graph

    def backend(module, inputs):
        with config.patch(force_disable_caches=True):
            return compile_fx.compile_fx(module, inputs, inner_compile=compile_pass)

    torch.compiler.reset()
    return torch.compile(layer, fullgraph=True, backend=backend), total
