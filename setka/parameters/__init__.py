"""The unknowns that are not coordinates: their kinds, their terms, and what a user asks for. Private."""
