"""The small operations on stored bands."""
