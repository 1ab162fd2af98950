"""Writing a sidecar in format 2, where parity is shared over spans of many stripes.

    plan.py     the spans, and the place of each file in them
    digests.py  read what is new, from front to back: digests, and which cells have changed
    writer.py   encode just those columns: into a new sidecar, or into the old one where it lies

Protecting is an update of a sidecar that is all zeros. It changes a sidecar only through a `Change`.
"""
