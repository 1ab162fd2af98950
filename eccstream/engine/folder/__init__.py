"""The verbs for a folder: one stream of many files, and a manifest that says which is where.

It lists and writes the user's folder, through storage/, and never writes outside it.
"""
