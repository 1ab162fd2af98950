from harm import WINDOWS

collect_ignore = [] if WINDOWS else ["test_windows.py"]
