"""A feature store: its files, the claim that a job has on its folder, and its Dataset."""
