"""Checks and times everything on a GPU, in one command. See docs/gpu_development.md.

__main__.py   the steps, and the time that each may take
processes.py  runs a step's jobs, each in a process of its own
job.py        what such a process runs: a function of `checks.py` or `timings.py`
report.py     writes the rows that they found as Markdown

The first process imports neither torch nor the package, so nothing that they do can stop it.
"""
