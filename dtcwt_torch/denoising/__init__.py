"""The implementation of `denoise`: scale any array to unit noise, denoise it, and scale it back."""
