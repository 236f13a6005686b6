"""The paper's error bounds, as functions to compare with the errors that circuits really have."""
