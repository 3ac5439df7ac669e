"""Every option, declared once, and the merging of what callers, job files and data files say of them. Private."""
