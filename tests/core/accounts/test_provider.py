import subprocess
import sys


def test_sign_on_loads_nothing_that_is_deprecated():
    # Authlib puts a filter of its own before -W's, so its warnings are printed and not raised.
    command = [sys.executable, "-W", "error", "-c", "import slotcall.core.accounts.provider"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
