"""Internal: the transforms, composed from stages."""
