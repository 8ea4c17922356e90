"""Internal: what the layers compute from bands, such as scattering, shrinkage and distances."""
