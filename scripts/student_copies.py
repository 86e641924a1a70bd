"""Write copies of the lessons in which an empty cell stands in place of each solution."""

from __future__ import annotations

import argparse
import json
import re
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
COURSE = ROOT / "nbs" / "course"

Cell = dict[str, Any]


def lessons(folder: Path = COURSE) -> list[Path]:
    """The lessons, in order. The page for teachers is not one."""
    return sorted(folder.glob("0[1-9]_*.ipynb"))


def is_solution(cell: Cell) -> bool:
    """Whether the cell is a folded solution."""
    return cell["cell_type"] == "markdown" and "<summary>Solution</summary>" in "".join(cell["source"])


def _for_students(cell: Cell) -> Cell:
    if is_solution(cell):
        blank: Cell = {"cell_type": "code", "execution_count": None, "metadata": {}, "outputs": []}
        return blank | {"id": cell["id"], "source": ["# Your answer"]}
    source = "".join(cell["source"])
    if cell["cell_type"] == "code":
        source = re.sub(r"^#\|.*\n", "", source, flags=re.MULTILINE)  # directives for the docs
    else:  # the copies travel without the other notebooks
        source = re.sub(r"\[([^\]]+)\]\(\.\./([^)]+)\)", r"\1 (`nbs/\2` in the package's source)", source)
    return cell | {"source": source.splitlines(keepends=True)}


def student_copy(lesson: Path) -> dict[str, Any]:
    """The lesson without its solutions. It is refused if a solution could slip through unrecognised."""
    notebook: dict[str, Any] = json.loads(lesson.read_text(encoding="utf-8"))
    cells = notebook["cells"]
    for cell, following in zip(cells, [*cells[1:], None]):
        heading = re.match(r"#+ (Exercise \d+)", "".join(cell["source"]))
        if cell["cell_type"] != "markdown" or not heading:
            continue
        if is_solution(cell) or following is None or not is_solution(following):
            raise ValueError(
                f"{lesson.name}: {heading[1]} must be followed by a Markdown cell of its own that starts with "
                "<details> and <summary>Solution</summary>."
            )
    return notebook | {"cells": [_for_students(cell) for cell in cells]}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", nargs="?", type=Path, default=ROOT / "build" / "student", help="default: build/student"
    )
    folder = parser.parse_args(arguments).folder
    if folder.resolve() == COURSE:
        parser.error("that folder holds the originals, whose solutions would be lost. Choose another.")
    try:
        copies = {
            folder / lesson.name: json.dumps(
                student_copy(lesson), indent=1, sort_keys=True, ensure_ascii=False
            )
            + "\n"
            for lesson in lessons()
        }
        for path, text in copies.items():
            if path.exists() and path.read_text(encoding="utf-8") != text:
                parser.error(f"{path} may hold someone's answers. Move it away, or choose another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in copies.items():
            path.write_text(text, encoding="utf-8")
    except (ValueError, OSError) as error:
        parser.error(str(error))
    print(f"Wrote {len(copies)} lessons to {folder}")


if __name__ == "__main__":
    main()
