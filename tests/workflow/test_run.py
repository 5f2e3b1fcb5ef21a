"""When ./run installs, updates or remakes its environment. Here pip only records its calls."""

import runpy
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "checkout"
    (folder / "workflow").mkdir(parents=True)
    (folder / ".venv").mkdir()
    for name in ("run", "pyproject.toml", "workflow/requirements.txt"):
        shutil.copy(ROOT / name, folder / name)
    return folder


def set_up(folder, interrupt=False, pins_fit=True):
    """Run the set-up and return the modules that it called."""
    calls = []

    def step(python, flag, module, *arguments):
        if python == "env":
            return
        calls.append(module)
        if module == "venv":
            (folder / ".venv/bin").mkdir()
            (folder / ".venv/bin/python").symlink_to(Path(sys.executable).resolve())
        elif interrupt:
            raise KeyboardInterrupt
        elif not pins_fit and "--no-deps" not in arguments:
            assert "--only-binary=:all:" in arguments
            if "--requirement" in arguments:
                sys.exit("no wheel")
            calls.append(arguments[-1])

    ensure = runpy.run_path(str(folder / "run"))["ensure_environment"]
    ensure.__globals__["step"] = step
    ensure()
    return calls


def test_installs_once_and_updates_in_place_when_the_pins_change(checkout):
    assert set_up(checkout) == ["venv", "pip", "pip"]
    assert set_up(checkout) == []
    (checkout / "workflow/requirements.txt").write_text("numpy==2.0.0\n")
    assert set_up(checkout) == ["pip", "pip"]


def test_starts_afresh_after_an_interruption(checkout):
    with pytest.raises(KeyboardInterrupt):
        set_up(checkout, interrupt=True)
    (checkout / ".venv/half-installed").touch()
    assert set_up(checkout) == ["venv", "pip", "pip"]
    assert not (checkout / ".venv/half-installed").exists()


def test_starts_afresh_in_a_moved_checkout(checkout):
    set_up(checkout)
    assert set_up(checkout.rename(checkout.with_name("moved"))) == ["venv", "pip", "pip"]


def test_falls_back_to_the_ranges_and_says_so(checkout, capsys):
    assert set_up(checkout, pins_fit=False) == ["venv", "pip", "pip", f"{checkout}[workflow,dev]"]
    assert "ranges in pyproject.toml" in capsys.readouterr().err
    assert set_up(checkout) == []
