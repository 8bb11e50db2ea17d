import time

# Generous, since it only bounds how long a failing test takes, also under sanitizers on a busy machine.
PATIENCE = 30


def wait_until(condition, what="the condition holds", timeout=PATIENCE):
    """Returns the first true result of `condition`, or fails the test."""
    deadline = time.monotonic() + timeout
    pause = 0.001
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s in vain until {what}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.05)
    return result
