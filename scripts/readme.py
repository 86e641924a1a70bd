"""Write README.md and its picture from the saved cells and outputs of nbs/index.ipynb."""

from __future__ import annotations

import base64
import json
import re
from pathlib import Path

import nbformat
from docs import ROOT, split_directives
from nbformat import NotebookNode

INDEX = ROOT / "nbs" / "index.ipynb"
README, PICTURE = Path("README.md"), Path("nbs/index.png")
NOTICE = "<!-- Generated from nbs/index.ipynb by `make readme`. Edit the notebook. -->"


def _from_root(markdown: str) -> str:
    """The notebook's links start in nbs/, and the README's one folder up."""
    return re.sub(r"\]\((?![a-z]+:|#)", "](nbs/", markdown.strip())


def generate(notebook: NotebookNode) -> dict[Path, bytes]:
    """The content of each file, by its path in the repository."""
    parts, files = [NOTICE], {}
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts.append(_from_root(cell.source))
            continue
        directives, code = split_directives(cell.source)
        if "hide" in directives:
            continue
        if directives.get("echo") != "false":
            parts.append(f"```python\n{code}\n```")
        for output in cell.outputs:
            data = output.get("data", {})
            if "image/png" in data and PICTURE not in files:
                files[PICTURE] = base64.b64decode(data["image/png"])
                parts.append(f"![{json.loads(directives['fig-alt'])}]({PICTURE.as_posix()})")
            elif "text/markdown" in data:
                parts.append(_from_root(data["text/markdown"]))
            elif output.get("name") == "stdout" or data.keys() == {"text/plain"}:
                parts.append(f"```text\n{(output.get('text') or data['text/plain']).rstrip()}\n```")
            else:
                raise ValueError(
                    f"The README takes text, Markdown and one picture, not the output of:\n{code}"
                )
    return files | {README: ("\n\n".join(parts) + "\n").encode()}


def main() -> None:
    for path, content in generate(nbformat.read(INDEX, as_version=4)).items():
        (ROOT / path).write_bytes(content)


if __name__ == "__main__":
    main()
