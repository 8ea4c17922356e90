"""What is known of a transform before it runs: its filters, sizes and bands. It has no tensors."""
