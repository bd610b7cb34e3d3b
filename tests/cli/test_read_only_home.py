import os
import subprocess
import sys

import pytest

from hiermember._home import redirect_caches

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows keeps caches elsewhere")
SETTINGS = ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR", "PYTENSOR_FLAGS", "PYTENSORRC")


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A home that nobody has made yet, in an environment of this test's own."""
    kept = {name: x for name, x in os.environ.items() if name not in SETTINGS}
    kept |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    monkeypatch.setattr(os, "environ", kept)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return tmp_path / "home"


def test_arviz_and_pytensor_work_where_the_home_cannot_be_written(home):
    home.touch()  # a file in the way stops root too, which permissions would not
    script = "import hiermember, arviz, pytensor; print(pytensor.config.compiledir)"
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(home.with_name(f"hiermember-{os.getuid()}")))


def test_a_home_that_can_be_written_is_left_alone(home):
    home.mkdir()
    redirect_caches()
    assert not os.environ.keys() & SETTINGS and os.listdir(home.parent) == ["home"]


def test_the_users_own_choices_stand(home):
    home.touch()
    own = {"XDG_CACHE_HOME": str(home.parent), "PYTENSOR_FLAGS": "base_compiledir=/scratch"}
    os.environ.update(own)
    redirect_caches()
    assert own.items() <= os.environ.items()


def test_a_folder_that_others_can_write_holds_no_cache(home):
    home.touch()
    (open_to_all := home.with_name(f"hiermember-{os.getuid()}")).mkdir()
    open_to_all.chmod(0o777)
    redirect_caches()
    assert os.environ["XDG_CACHE_HOME"] != str(open_to_all)
