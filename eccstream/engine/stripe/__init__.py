"""A stripe's bytes: its geometry, its codec, views of it, and passes over a view.

It reads through the sources that it is handed. It opens no file, and knows nothing of damage.
"""
