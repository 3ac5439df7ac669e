"""The mean scale between two lists of coordinates, and the similarity (Helmert) transformation between them.

Private.
"""
