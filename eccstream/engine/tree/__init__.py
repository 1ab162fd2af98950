"""Folders: one stream of many files, and a manifest that says which is where."""
