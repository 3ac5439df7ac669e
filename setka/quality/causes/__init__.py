"""Mistakes that spoil several observations at once, such as a wrong instrument height."""
