import os
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

from fdsic_common.errors import HardwareError
from fdsic_drivers.locks import hold, lock_path

# Only root can become another account. Any other keeps its own, and its own umask's harm.
AS_ANOTHER_ACCOUNT = """
import os, sys
from fdsic_drivers.locks import HardwareError, hold
if os.getuid() == 0:
    os.setuid(65534)
try:
    with hold(sys.argv[1]):
        print("taken")
except HardwareError as error:
    print(error)
"""


@pytest.fixture
def device():
    name = f"the radio {uuid.uuid4()}"
    yield name
    lock_path(name).unlink(missing_ok=True)


def another_account_tries(device):
    command = [sys.executable, "-c", AS_ANOTHER_ACCOUNT, device]
    elsewhere = os.environ | {"TMPDIR": str(Path.cwd())}
    return subprocess.run(command, env=elsewhere, capture_output=True, text=True, check=True).stdout


def test_accounts_take_turns_whatever_their_umask_and_temporary_folder(device):
    umask = os.umask(0o777)
    try:
        with hold(device):
            os.umask(umask)
            assert "is in use" in another_account_tries(device)
    finally:
        os.umask(umask)
    assert another_account_tries(device) == "taken\n"


def test_a_lock_that_cannot_be_opened_is_not_called_in_use(device):
    lock_path(device).touch(0)
    complaint = another_account_tries(device)
    assert "in use" not in complaint and f"Delete {lock_path(device)}" in complaint


def test_a_link_in_the_locks_place_is_not_followed(device, tmp_path):
    lock_path(device).symlink_to(tmp_path / "elsewhere")
    with pytest.raises(HardwareError, match="cannot lock"), hold(device):
        pass
    assert not (tmp_path / "elsewhere").exists()
