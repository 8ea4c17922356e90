"""Internal: algorithms built on the transforms, such as scattering, distances and motion."""
