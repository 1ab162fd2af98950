"""Where things lie in a stored file: its headers, its checksum tables, and each stripe's cells.

It only reads, and only metadata. It never decodes a stripe.
"""
