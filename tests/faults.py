"""Making the system fail: a kill or a full disk at the nth call that changes anything on disk."""

import errno
import gc
import os
import signal
import warnings

import pytest

from eccstream import StorageError

CHANGING = ["pwrite", "fsync", "link", "replace", "rename", "unlink", "utime", "chmod", "mkdir", "symlink"]
ALLOCATING = ["pwrite", "fsync", "link", "mkdir", "symlink"]


def _arm(patch, names, nth, fail):
    calls = [0]

    def wrap(name, real):
        def call(*args, **options):
            calls[0] += 1
            if calls[0] == nth and name == "pwrite" and len(args[1]) > 4096:
                real(args[0], args[1][:4096], args[2])  # A write can be torn between two pages.
            if calls[0] >= nth:
                fail()
            return real(*args, **options)

        for ability in ("supports_fd", "supports_follow_symlinks"):
            if real in getattr(os, ability):
                patch.setattr(os, ability, {*getattr(os, ability), call})
        return call

    for name in names:
        patch.setattr(os, name, wrap(name, getattr(os, name)))
    return calls


def _full():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _runs_out_of_room(action, nth):
    with pytest.MonkeyPatch.context() as patch:
        calls = _arm(patch, ALLOCATING, nth, _full)
        try:
            action()
        except StorageError as error:
            assert "No space left" in str(error)
            return True
    return calls[0] >= nth


def _is_killed(action, nth):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # The runner's threads hold no lock of ours.
        child = os.fork()
    if not child:
        code = 99
        gc.disable()  # A collection would copy every page of the runner.
        try:
            _arm(pytest.MonkeyPatch(), CHANGING, nth, lambda: os.kill(os.getpid(), signal.SIGKILL))
            action()
            code = 0
        finally:
            os._exit(code)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL), code
    return bool(code)


def interrupted(action, fault, nth):
    """Run `action` so that it meets the fault; for a kill, in a child. False if done before its nth call."""
    return (_is_killed if fault == "kill" else _runs_out_of_room)(action, nth)
