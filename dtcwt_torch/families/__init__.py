"""Internal: one module for each family of transforms, and the machinery that they share.

`kingsbury`, `learnable`, `undecimated`, `packet`, `fourier` and `orthoconjugate` are the families.
`fir` runs those with finite filters, and `spectral` those that use FFTs.
"""
