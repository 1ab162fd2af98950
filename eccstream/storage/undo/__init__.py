"""Changing a user's files so that the change can be taken back, even after a kill.

    change.py    every write in place goes through a Change, which first saves what it replaces
    record.py    the hidden file that it is saved in
    log.py       what that holds, and how it is read and written
    rollback.py  `undo`, and tidying up after a kill
    stamps.py    which mtimes are our own doing, and so are no sign of an edit

It does not promise that a change is right: only proved bytes may be handed to it.
"""
