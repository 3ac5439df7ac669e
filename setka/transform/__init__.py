"""Mean scale and similarity transformations. Private."""
