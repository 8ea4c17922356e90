"""What stands in for an NVIDIA GPU.

mock/          CUDA's runtime and driver, on which torch's own CUDA tensors work
simulator.py   takes Triton's launches there, and counts them
binding.py     lets a test skip that, and take the reference's values
ptx.py         executes a launch
roofline.py    models the time of a launch
compilation.py compiles every kernel for other GPUs
"""
