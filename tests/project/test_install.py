"""The package runs its main job when installed outside the checkout."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_package_runs_the_main_job(source, tmp_path):
    project = tmp_path / "project"
    shutil.copytree(ROOT / "logconc_nb", project / "logconc_nb", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ["settings.ini", "setup.py", "pyproject.toml", "MANIFEST.in", "README.md", "LICENSE"]:
        shutil.copy(ROOT / name, project)
    if source == "wheel":
        run(sys.executable, "-m", "build", cwd=project)  # through the sdist, so that is tested too
        target = next(project.glob("dist/*.whl"))
    else:
        run("git", "init", cwd=project)
        run("git", "add", ".", cwd=project)
        run(
            "git",
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@localhost",
            "commit",
            "-m",
            "test",
            cwd=project,
        )
        target = f"git+{project.as_uri()}"
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    run(tmp_path / "env/bin/python", "-m", "pip", "install", "--no-compile", target, cwd=tmp_path)
    shutil.rmtree(project)

    summary = run(tmp_path / "env/bin/logconc", "--example", "penguins", "--plot", "band.png", cwd=tmp_path)
    assert "151" in summary and (tmp_path / "band.png").read_bytes().startswith(b"\x89PNG")
