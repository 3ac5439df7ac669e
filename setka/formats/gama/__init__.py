"""GNU Gama's input format and its result XML."""
