"""Making the system fail: a kill or a full disk at the nth call that changes anything on disk."""

import errno
import gc
import os
import signal
import warnings

CHANGING = ["pwrite", "fsync", "link", "replace", "rename", "unlink", "utime", "chmod", "mkdir", "symlink"]
ALLOCATING = ["pwrite", "fsync", "link", "mkdir", "symlink"]


def _arm(names, nth, fail):
    calls = [0]

    def wrap(name, real):
        def call(*args, **options):
            calls[0] += 1
            if calls[0] == nth and name == "pwrite" and len(args[1]) > 4096:
                real(args[0], args[1][:4096], args[2])  # A write can be torn between two pages.
            if calls[0] >= nth:
                fail()
            return real(*args, **options)

        for ability in (os.supports_fd, os.supports_follow_symlinks):
            if real in ability:
                ability.add(call)
        return call

    for name in names:
        setattr(os, name, wrap(name, getattr(os, name)))
    return calls


def _full():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def interrupted(action, fault, nth):
    """Run `action` in a child that meets the fault. False if it was done before its nth call."""
    from eccstream import StorageError

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # The runner's threads hold no lock of ours.
        child = os.fork()
    if not child:
        code = 99
        gc.disable()  # A collection would copy every page of the runner.
        try:
            if fault == "kill":
                calls = _arm(CHANGING, nth, lambda: os.kill(os.getpid(), signal.SIGKILL))
            else:
                calls = _arm(ALLOCATING, nth, _full)
            action()
            code = int(calls[0] >= nth)
        except StorageError as error:
            code = 1 if "No space left" in str(error) else 98
        finally:
            os._exit(code)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL if fault == "kill" else 1), code
    return bool(code)
