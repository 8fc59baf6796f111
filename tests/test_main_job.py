import hashlib

from tests.support import PROTEINS, run_python

# Of what commit 282d39a writes.
RELEASED_SHA256 = "6a000e1c88e6ae1719c7a305f361b1e858131e65507b486121f99f5b9e65bd21"


def test_the_distances_of_800_proteins_are_byte_for_byte_those_released():
    done = run_python("-m", "gpualign", "distances", PROTEINS, text=False)
    assert hashlib.sha256(done.stdout).hexdigest() == RELEASED_SHA256, done.stderr
