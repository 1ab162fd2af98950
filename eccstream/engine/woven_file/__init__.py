"""The verbs for one file whose sidecar is in format 2: it has a manifest, with that one entry.

They report as those in file/ do, and write through storage/. file/protect.py makes such a sidecar.
"""
