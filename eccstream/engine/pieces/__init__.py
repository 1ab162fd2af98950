"""A stream that has a manifest, and so is proved piece by piece: a folder, or a file in format 2.

It says which pieces differ and recovers them, from the sources that it is handed. It writes no file.
"""
