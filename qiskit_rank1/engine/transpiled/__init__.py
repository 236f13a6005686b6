"""Run transpiled circuits, whose reversible gates are spread over changing bases."""
