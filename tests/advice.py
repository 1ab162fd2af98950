"""Running the command line in this process, and following the advice that it prints."""

import contextlib
import io
import re
import shlex

from eccstream.cli.main import main


def cli(*words):
    """The exit code, and all that was printed."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(out):
        return main([*map(str, words)]), out.getvalue()


def commands_in(text):
    """Those that can be pasted as they stand."""
    lines = (line for line in text.splitlines() if " OUT" not in line and "move away" not in line)
    return [shlex.split(match[1]) for line in lines if (match := re.search(r": +eccstream (.*)", line))]


HABITS = {
    "first": lambda commands: commands[0],
    "last": lambda commands: commands[-1],
    "all was meant": lambda commands: min(commands, key=lambda words: (words[0] != "update", "-f" in words)),
    "nothing was": lambda commands: min(commands, key=lambda words: words[0] != "repair"),
}
"""Of users who always choose alike, and so are not led out of a circle by chance."""


def follow_advice(path, choose, *options, rounds=40):
    """Do as `verify` says, and as each command says in its turn, until all is intact."""
    story, ran = [], []
    while len(ran) < rounds:
        code, text = cli("verify", path, *options)
        if not code:
            return ran
        while code and commands_in(text) and len(ran) < rounds:
            story.append(text)
            ran.append(choose(commands_in(text)))
            story.append(f"$ {shlex.join(ran[-1])}")
            code, text = cli(*ran[-1])
            assert code not in (2, 4), "\n".join([*story, text])
        assert ran and (code == 0 or commands_in(cli("verify", path, *options)[1])), "\n".join([*story, text])
    raise AssertionError("the advice goes round in circles:\n" + "\n".join(story[-12:]))
