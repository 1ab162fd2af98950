"""The verbs for one file or container, a module each, and what they share with those for a folder.

It opens, locks and writes the user's files, through storage/. Whatever is done to a stripe is done below.
"""
