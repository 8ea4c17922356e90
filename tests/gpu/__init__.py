"""Stand-ins for an NVIDIA GPU, so that CUDA tests run without one. See docs/gpu_development.md.

mock/          a mock of CUDA's runtime and driver, on which torch's own CUDA tensors work
simulator.py   intercepts Triton's launches on the mock, executes them, and counts them
binding.py     lets a test skip compiling and executing, and take the reference's values
ptx.py         executes one launch's PTX in NumPy
roofline.py    models the time of a launch
compilation.py compiles every kernel for other GPUs
"""
