"""What an instrument would read, given the points. It knows no solver. Private."""
