"""The command line: arguments, progress, text and JSON."""
