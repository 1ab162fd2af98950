"""Making a stripe's parity and metadata.

It writes only to a draft that it is handed, never over a user's file.
"""
