"""One folder for each way of preparing a state, their table, and the choice among them."""
