"""Each way of preparing a state, and the choice among them."""
