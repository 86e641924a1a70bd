"""Execute notebooks in place and clean them, so that their saved outputs are ready to commit."""

import os
import subprocess
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def run(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": str(path.parent)}}
    NotebookClient(
        notebook, resources=resources, record_timing=False, store_widget_state=False, coalesce_streams=True
    ).execute()
    nbformat.write(notebook, path)
    subprocess.run([Path(sys.executable).with_name("nbdev-clean"), "--fname", path], check=True)


if __name__ == "__main__":
    os.environ["LOGCONC_STILLS"] = "1"  # a widget is saved as its still picture
    for name in sys.argv[1:]:
        print(name, flush=True)
        run(Path(name))
