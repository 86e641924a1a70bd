"""Build the site in _docs/ from the notebooks' saved outputs. A broken link, anchor or formula is an error."""

from __future__ import annotations

import ast
import json
import os
import re
import shutil
import subprocess
import sys
import textwrap
from collections import Counter
from html.parser import HTMLParser
from itertools import groupby
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import yaml
from nbformat import NotebookNode

ROOT = Path(__file__).resolve().parents[1]
KATEX_VERSION = "0.16.11"  # the one that smalldocs asks a CDN for
KATEX_CDN = f"https://cdn.jsdelivr.net/npm/katex@{KATEX_VERSION}/dist"
DIRECTIVE = re.compile(r"# ?\| *([\w-]+):? *(.*)\n?")  # ruff puts a space before the bar
FOR_LINTERS = re.compile(r"  # (noqa: \w+|fmt: skip|type: ignore\[[\w, -]+\])$", flags=re.MULTILINE)
PRINTED = re.compile(r'(cell-output-stdout">\s*<pre)(><code>(.*?)</code>)', flags=re.DOTALL)
TYPESET = """
const katex = require(process.argv[1]);
for (const [page, tex, displayMode] of JSON.parse(require("fs").readFileSync(0, "utf8"))) {
  try { katex.renderToString(tex, { displayMode, strict: false }); }
  catch (error) { console.log(`${page}: ${error.message.replace(/\\s+/g, " ")}`); }
}
"""


def notebooks(folder: Path) -> list[Path]:
    """Every notebook below `folder`, except Jupyter's checkpoints."""
    found = sorted(folder.rglob("*.ipynb"))
    return [path for path in found if not any(part[0] == "." for part in path.relative_to(folder).parts)]


def split_directives(source: str) -> tuple[dict[str, str], str]:
    """The `#|` lines at the top of a code cell, and the code below them."""
    directives = {}
    while match := DIRECTIVE.match(source):
        directives[match[1]], source = match[2].strip(), source[match.end() :]
    return directives, source.strip("\n")


def _fold_label(code: str) -> str:
    """What a folded cell defines."""
    body = ast.parse(code).body
    names = [node.name for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    if not names:
        imports = any(isinstance(node, ast.Import | ast.ImportFrom) for node in body)
        return "Imports" if imports else "Constants"
    return "Code: " + ", ".join([name for name in names if name[0] != "_"] or names)


def _tidy(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """Join printed text that the kernel sent in pieces, and wrap messages, which are one long line each."""
    tidied = []
    for stream, group in groupby(outputs, key=lambda output: output.get("name")):
        if stream:
            text = "".join(output.text for output in group)
            text = re.sub(r".{111,}", lambda line: textwrap.fill(line[0], 110), text)
            tidied.append(nbformat.v4.new_output("stream", name=stream, text=text))
        else:
            tidied.extend(group)
    return tidied


def page_cell(cell: NotebookNode) -> NotebookNode | None:
    """A cell as the site shows it, if it does.

    nbdev's own processor would run code, and repeat each signature above its source. Here `exports` shows the
    source, `export` folds it, and signatures are left to the reference page.
    """
    if cell.cell_type != "code":
        return cell
    directives, code = split_directives(cell.source)
    if "hide" in directives or not code:
        return None
    options = {
        key: value for key, value in directives.items() if key not in ("export", "exports", "default_exp")
    }
    if "export" in directives:
        options |= {"code-fold": "true", "code-summary": json.dumps(_fold_label(code))}
    cell.outputs = _tidy(cell.outputs)
    cell.source = "".join(f"#| {key}: {value}\n" for key, value in options.items()) + FOR_LINTERS.sub(
        "", code
    )
    return cell


def page_notebook(path: Path) -> NotebookNode:
    """The notebook for smalldocs, with its heading and the quotation below it as title and subtitle."""
    notebook = nbformat.read(path, as_version=4)
    first = notebook.cells[0]
    head = re.match(r"# (.+)\n\n> (.+)\n*", first.source)
    if not head:
        sys.exit(f"{path.name} must begin with '# Title', an empty line and '> What it is about'.")
    # As front matter, a subtitle would lose its code and mathematics.
    first.source = f"::: {{.page-subject}}\n{head[2]}\n:::\n\n{first.source[head.end() :]}"
    title = re.sub(r"^(\d+)\.", r"\1\\.", head[1])  # "1. " would start a list
    front = nbformat.v4.new_raw_cell(f"---\ntitle: {json.dumps(title)}\n---")
    notebook.cells = [front, *filter(None, map(page_cell, notebook.cells))]
    return notebook


def stage(source: Path, staged: Path) -> None:
    """Copy the notebooks and their files, as smalldocs should see them."""
    shutil.rmtree(staged, ignore_errors=True)
    shutil.copytree(source, staged, ignore=shutil.ignore_patterns(".*", "__pycache__", "_docs"))
    for path in notebooks(staged):
        nbformat.write(page_notebook(path), path)
    # smalldocs would match a pattern at any depth, and list the lessons with the paper.
    config = yaml.safe_load((staged / "_quarto.yml").read_text(encoding="utf-8"))
    for section in config["website"]["sidebar"]["contents"]:
        found = [path for pattern in section["contents"] for path in sorted(staged.glob(pattern.lstrip("/")))]
        section["contents"] = [path.relative_to(staged).as_posix() for path in found]
    (staged / "_quarto.yml").write_text(yaml.safe_dump(config), encoding="utf-8")


def badly_saved(source: Path) -> list[str]:
    """Notebooks that were saved without outputs, or with a traceback or a warning among them."""
    faults = []
    for path in notebooks(source):
        code = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
        examples = [cell for cell in code if split_directives(cell.source)[0].keys() <= {"echo"}]
        if examples and not any(cell.outputs for cell in code):
            faults.append(f"{path.relative_to(source)}: no saved outputs. Run it with `make notebooks`.")
        if any(
            out.output_type == "error" or out.get("name") == "stderr" for cell in code for out in cell.outputs
        ):
            faults.append(f"{path.relative_to(source)}: an error or a warning is among its saved outputs.")
    return faults


def katex(folder: Path) -> Path:
    """KaTeX's files, which npm installs in `folder` on the first build."""
    dist = folder / "node_modules" / "katex" / "dist"
    if not (npm := shutil.which("npm")):
        sys.exit("The site's mathematics needs KaTeX, which comes from npm. Install Node.js and npm.")
    if not (dist / "katex.min.js").exists():
        folder.mkdir(parents=True, exist_ok=True)
        flags = ["--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"]
        subprocess.run([npm, "install", "--prefix", folder, *flags, f"katex@{KATEX_VERSION}"], check=True)
    return dist


def bundle_katex(site: Path, dist: Path) -> None:
    """Make the pages load KaTeX from the site, so that they work offline."""
    local = site / "site_libs" / "katex"
    shutil.copytree(dist / "fonts", local / "fonts")
    (local / "contrib").mkdir()
    for name in ("katex.min.css", "katex.min.js", "contrib/auto-render.min.js"):
        shutil.copy(dist / name, local / name)
    shutil.copy(dist.parent / "LICENSE", local)
    for path in site.rglob("*.html"):
        address = Path(os.path.relpath(local, path.parent)).as_posix()
        path.write_text(path.read_text(encoding="utf-8").replace(KATEX_CDN, address), encoding="utf-8")


def mark_sentences(html: str) -> str:
    """Mark printed text that has no aligned columns, so that a phone may wrap it."""
    return PRINTED.sub(lambda out: out[0] if "  " in out[3] else f'{out[1]} class="sentences"{out[2]}', html)


def part_formulas(html: str) -> str:
    r"""Make formulas that stand side by side, with \qquad between them, free to go one below another."""

    def parted(found: re.Match[str]) -> str:
        parts = found[1].split(r"\qquad")
        if len(parts) == 1 or re.search(r"\\(begin|left)\b", found[1]):
            return found[0]
        spans = "".join(rf'<span class="math display">\[{part}\]</span>' for part in parts)
        return f'<span class="formulas">{spans}</span>'

    return re.sub(r'<span class="math display">\\\[(.*?)\\\]</span>', parted, html, flags=re.DOTALL)


def hold_punctuation(html: str) -> str:
    """Move a stop or a comma into the formula before it, or the browser may begin a line with it."""
    return re.sub(r'(<span class="math inline">[^<]*)\\\)</span>([.,;:])', r"\1\\text{\2}\\)</span>", html)


def hold_flags(html: str) -> str:
    """Mark a command-line flag, or the browser may end a line with its dashes."""
    return html.replace("<code>--", '<code class="flag">--')


def fold_contents(html: str) -> str:
    """Repeat a long table of contents under the title, for screens that have no room for it in the margin."""
    contents = re.search(r'<nav id="TOC".*?(<ul>.*?)</nav>', html, flags=re.DOTALL)
    if not contents or contents[1].count("<li>") < 6:
        return html
    links = re.sub(r'(<a href="[^"]*")[^>]*', r"\1", contents[1])  # the margin keeps the ids
    fold = f'<details class="page-contents"><summary>On this page</summary>{links}</details>'
    subject = re.compile(r'<div class="page-subject">.*?</div>', flags=re.DOTALL)
    return subject.sub(lambda found: found[0] + fold, html, count=1)


class Page(HTMLParser):
    """What a built page offers and asks for."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.ids: set[str] = set()
        self.links: list[str] = []
        self.loads: list[str] = []  # scripts, styles and pictures
        self.sidebar: list[str] = []
        self.formulas: list[str] = []
        self._in_formula = False
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = {key: value or "" for key, value in attrs}
        classes = values.get("class", "").split()
        self._in_formula = "math" in classes
        if "id" in values:
            self.ids.add(values["id"])
        if address := values.get("href") or values.get("src"):
            (self.links if tag == "a" else self.loads).append(address)
            if "sidebar-link" in classes:
                self.sidebar.append(address)

    def handle_data(self, data: str) -> None:
        if self._in_formula:
            self.formulas.append(data.strip())
        self._in_formula = False


def read_site(site: Path) -> dict[Path, Page]:
    return {path: Page(path) for path in sorted(site.resolve().rglob("*.html"))}


def broken_links(site: Path, pages: dict[Path, Page]) -> list[str]:
    """Links and anchors that lead nowhere in the site, and anything that a page would load from outside it."""
    site, faults = site.resolve(), []
    for path, page in pages.items():
        for address in dict.fromkeys(page.links + page.loads):
            url, fault = urlsplit(address), ""
            if url.scheme or url.netloc:
                if url.scheme != "data" and address in page.loads:
                    fault = "needs the network for"
            else:
                target = (path.parent / unquote(url.path)).resolve() if url.path else path
                target = target / "index.html" if target.is_dir() else target
                if not (target.is_file() and target.is_relative_to(site)):
                    fault = "broken link"
                elif url.fragment and target in pages and unquote(url.fragment) not in pages[target].ids:
                    fault = "broken anchor"
            if fault:
                faults.append(f"{path.relative_to(site)}: {fault} {address}")
    return faults


def misplaced(site: Path, pages: dict[Path, Page]) -> list[str]:
    """Pages that the sidebar leaves out or repeats."""
    site = site.resolve()
    places = Counter((site / unquote(address)).resolve() for address in pages[site / "index.html"].sidebar)
    return [
        f"{path.relative_to(site)}: in the sidebar {places[path]} times. Rename it, or see nbs/_quarto.yml."
        for path in pages
        if places[path] != 1
    ]


def bad_formulas(site: Path, pages: dict[Path, Page], dist: Path) -> list[str]:
    """Formulas that KaTeX cannot typeset. Each comes wrapped in \\( \\) or \\[ \\]."""
    formulas = [
        (str(path.relative_to(site.resolve())), text[2:-2], text.startswith(r"\["))
        for path, page in pages.items()
        for text in page.formulas
    ]
    command = ["node", "-e", TYPESET, str(dist / "katex.min.js")]
    done = subprocess.run(
        command, input=json.dumps(formulas), stdout=subprocess.PIPE, encoding="utf-8", check=True
    )
    return done.stdout.splitlines()


def build(source: Path, staged: Path, site: Path) -> list[str]:
    """Build the site from the notebooks in `source`, and return its faults."""
    dist = katex(ROOT / "build" / f"katex-{KATEX_VERSION}")
    stage(source, staged)
    smalldocs = Path(sys.executable).with_name("smalldocs")
    done = subprocess.run(
        [smalldocs, "render", "--quiet", "--strict", staged], capture_output=True, text=True
    )
    faults = (done.stderr.splitlines() or ["smalldocs failed"]) if done.returncode else []
    if not (staged / "_docs" / "index.html").exists():
        return faults or ["There is no index.ipynb."]
    shutil.rmtree(site, ignore_errors=True)
    shutil.move(staged / "_docs", site)
    bundle_katex(site, dist)
    for path in site.rglob("*.html"):
        html = path.read_text(encoding="utf-8")
        for adapt in (mark_sentences, part_formulas, hold_punctuation, hold_flags, fold_contents):
            html = adapt(html)
        path.write_text(html, encoding="utf-8")
    pages = read_site(site)
    faults = [fault for fault in faults if "broken link" not in fault]  # the next line finds these too
    faults += broken_links(site, pages) + misplaced(site, pages)
    return faults + bad_formulas(site, pages, dist) + badly_saved(source)


def main() -> None:
    site = ROOT / "_docs"
    if faults := build(ROOT / "nbs", ROOT / "_proc", site):
        sys.exit("\n".join(faults))
    print(f"Built {len(notebooks(ROOT / 'nbs'))} pages. Open {site.name}/index.html.")


if __name__ == "__main__":
    main()
