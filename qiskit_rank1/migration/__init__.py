"""Open the pickles of earlier releases."""
