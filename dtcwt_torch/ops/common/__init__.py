"""What several operations share: `FusedOp` and its kinds, borders, pooling, magnitudes and FFTs."""
