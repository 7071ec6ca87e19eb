"""Start `slotcall` as a fork of a process that has it loaded already, which saves seconds."""

import multiprocessing
import os
import sys

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.support.loaded"])


class Fork(_FORKS.Process):
    """A real process, with as much of `Popen`'s interface as these tests use."""

    def __init__(self, arguments, environment, stdin, stdout, stderr):
        """The three streams are paths of files."""
        super().__init__(target=_main, args=(arguments, environment, stdin, stdout, stderr))
        self.start()

    def send_signal(self, number):
        os.kill(self.pid, number)

    def poll(self):
        return self.exitcode

    def wait(self, timeout=None):
        self.join(timeout)
        return self.exitcode


def _main(arguments, environment, stdin, stdout, stderr):
    from slotcall.cli import main

    os.environ.clear()
    os.environ.update(environment)
    sys.argv, sys.stdin = ["slotcall", *arguments], stdin.open()
    for number, path in enumerate((stdout, stderr), 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT), number)
    main()
