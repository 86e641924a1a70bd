"""Export the notebooks to the package, or with --check, fail if the package differs from that export."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = "logconc_nb"


def modules(root: Path) -> dict[str, str]:
    package = root / PACKAGE
    return {
        str(path.relative_to(package)): path.read_text(encoding="utf-8") for path in package.rglob("*.py")
    }


def fresh_export() -> dict[str, str]:
    """Export into an empty package, since nbdev would leave behind a module whose notebook has gone."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "nbs", Path(folder, "nbs"), ignore=shutil.ignore_patterns(".*"))
        for name in ("pyproject.toml", "settings.ini"):
            shutil.copy(ROOT / name, folder)
        subprocess.run([Path(sys.executable).with_name("nbdev-export")], cwd=folder, check=True)
        return modules(Path(folder))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    check = parser.parse_args().check
    old, new = modules(ROOT), fresh_export()
    stale = sorted(name for name in old | new if old.get(name) != new.get(name))
    if check and stale:
        sys.exit(f"These modules differ from their notebooks: {', '.join(stale)}. Run `make export`.")
    for name in stale:
        if name in new:
            (ROOT / PACKAGE / name).parent.mkdir(exist_ok=True)
            (ROOT / PACKAGE / name).write_text(new[name], encoding="utf-8")
        else:
            (ROOT / PACKAGE / name).unlink()


if __name__ == "__main__":
    main()
