"""The public circuits, one method a file."""
