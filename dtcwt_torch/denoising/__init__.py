"""`denoise`: from any array to signals with unit noise, through a denoiser, and back."""
