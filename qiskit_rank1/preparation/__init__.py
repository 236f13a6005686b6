"""What all methods share: the base class, windows, phases and products."""
