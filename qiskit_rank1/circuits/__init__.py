"""The means of writing circuits: programs, nested blocks and rotations by parities."""
