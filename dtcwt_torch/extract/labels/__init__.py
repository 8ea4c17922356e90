"""Where the class of each item comes from, and which number each class gets."""
