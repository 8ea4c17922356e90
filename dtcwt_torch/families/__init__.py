"""Internal: one module for each family of transforms, and the machinery that they share.

`kingsbury`, `learnable`, `undecimated`, `packet`, `fourier` and `orthoconjugate` are the dual
trees, and `dwt` is the real transform. `volumes` rearranges the undecimated trees in 3D.
`fir` runs those with finite filters, and `spectral` those that use FFTs.
"""
