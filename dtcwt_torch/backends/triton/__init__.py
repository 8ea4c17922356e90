"""The GPU backend. Triton itself is imported only inside functions, when it is first needed."""
