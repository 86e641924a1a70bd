"""The README, the reference, the contributor's map of the modules, and the site."""

import ast
import importlib
import inspect
import os
import re
import shutil
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[2]
NBS, PACKAGE = ROOT / "nbs", ROOT / "logconc_nb"

# Every name that these modules export is public. The others have only the names below.
PUBLIC_MODULES = ["core", "datasets", "errors", "pointwise", "widgets"]
PUBLIC_NAMES = {
    "bands": ["Summary"],
    "ccp": ["CCPBounds", "Run", "plot_iterates"],
    "inference": ["LogConcavityResult"],
    "mle": ["mle", "Estimate", "SmoothedEstimate"],
    "simulate": ["simulate"],
}


@pytest.fixture
def scripts(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")


@pytest.fixture
def docs(scripts):
    return importlib.import_module("docs")


@pytest.fixture
def readme(scripts):
    return importlib.import_module("readme")


def read(name):
    return nbformat.read(NBS / f"{name}.ipynb", as_version=4)


def saved_markdown(cell):
    return "".join(output.get("data", {}).get("text/markdown", "") for output in cell.get("outputs", []))


def test_readme_is_what_the_index_generates(readme):
    files = readme.generate(read("index"))
    assert files.keys() == {readme.README, readme.PICTURE}
    for path, content in files.items():
        assert (ROOT / path).read_bytes() == content, (
            f"{path} differs from nbs/index.ipynb. Run `make readme`."
        )


def test_readme_links_lead_to_files():
    targets = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert targets and [target for target in targets if not (ROOT / target).is_file()] == []


@pytest.mark.parametrize("name", ["index", "guide/06_reference"])
def test_generated_text_is_current(docs, monkeypatch, name):
    """The headline figures follow the stored results, and the entries and limits follow the code."""
    monkeypatch.chdir(NBS)
    monkeypatch.setattr("logconc_nb.style.use_style", lambda: None)  # it would outlast this test
    names, compared = {}, 0
    for cell in read(name).cells:
        directives, code = docs.split_directives(cell.source)
        if "hide" in directives:
            exec(code, names)
        elif saved := saved_markdown(cell):
            *body, last = ast.parse(code).body
            exec(ast.unparse(body), names)
            fresh = eval(ast.unparse(last), names).data
            assert fresh == saved, f"Run `make notebooks NOTEBOOKS=nbs/{name}.ipynb readme`."
            compared += 1
    assert compared


def public_objects():
    modules = {
        name: importlib.import_module(f"logconc_nb.{name}") for name in [*PUBLIC_MODULES, *PUBLIC_NAMES]
    }
    return {
        name: getattr(module, name)
        for key, module in modules.items()
        for name in PUBLIC_NAMES.get(key, module.__all__)
    }


def test_every_public_name_has_an_entry_and_an_example(docs):
    entries, used = {}, set()
    for cell in read("guide/06_reference").cells:
        if heading := re.match(r"### `(\w+)`", text := saved_markdown(cell)):
            entries[heading[1]] = text
        elif cell.cell_type == "code" and not docs.split_directives(cell.source)[0]:
            nodes = ast.walk(ast.parse(cell.source))
            used |= {getattr(node, "id", None) or getattr(node, "attr", None) for node in nodes}

    public = public_objects()
    assert entries.keys() == public.keys()
    for name, thing in public.items():
        assert name in used, f"{name} has no example."
        for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else []:
            ours = isinstance(value, property) or inspect.isfunction(value) or inspect.ismethod(value)
            if ours and member[0] != "_":
                assert re.search(rf"`\.{member}\b", entries[name]), f"{name}.{member} has no entry."
                assert member in used, f"{name}.{member} has no example."


@pytest.mark.parametrize("bar", ["#|", "# |"])
def test_directives_decide_what_a_page_shows(docs, bar):
    def shown(directive, code="def f(): pass"):
        cell = docs.page_cell(nbformat.v4.new_code_cell(f"{bar} {directive}\n{code}"))
        return cell and cell.source

    assert shown("hide") is None and shown("default_exp core.front", "") is None
    assert shown("exports") == "def f(): pass"
    assert shown("export") == '#| code-fold: true\n#| code-summary: "Code: f"\ndef f(): pass'
    assert shown("echo: false") == "#| echo: false\ndef f(): pass"


def test_printed_text_is_joined_and_wrapped(docs):
    pieces = [nbformat.v4.new_output("stream", text=text) for text in ["a  b\n", "word " * 30]]
    (output,) = docs.page_cell(nbformat.v4.new_code_cell("f()", outputs=pieces)).outputs
    assert [len(line) for line in output.text.splitlines()] == [4, 109, 39]


def small_site(docs, folder, text, other="01_other"):
    """The faults of a site of two pages, with `text` on the first."""
    source = folder / "nbs"
    source.mkdir()
    for name in ("_quarto.yml", "styles.css"):
        shutil.copy(NBS / name, source)
    for name, body in [("index", text), (other, "## A heading")]:
        cell = nbformat.v4.new_markdown_cell(f"# Title\n\n> Subject\n\n{body}")
        nbformat.write(nbformat.v4.new_notebook(cells=[cell]), source / f"{name}.ipynb")
    return docs.build(source, folder / "staged", folder / "site")


@pytest.mark.slow
def test_a_sound_site_has_no_faults(docs, tmp_path):
    assert small_site(docs, tmp_path, r"[A link](01_other.ipynb#a-heading) and $\alpha < 1$") == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "text, other, fault",
    [
        ("[A link](02_gone.ipynb)", "01_other", "broken link 02_gone.html"),
        ("[A link](01_other.ipynb#gone)", "01_other", "broken anchor 01_other.html#gone"),
        ("![A picture](gone.png)", "01_other", "broken link gone.png"),
        ("![A picture](https://example.invalid/a.png)", "01_other", "needs the network"),
        (r"$\alhpa$", "01_other", "Undefined control sequence"),
        (r"$$\frac{1$$", "01_other", "KaTeX parse error"),
        ("", "unnumbered", "unnumbered.html: in the sidebar 0 times"),
    ],
)
def test_the_build_reports_a_fault(docs, tmp_path, text, other, fault):
    assert fault in "\n".join(small_site(docs, tmp_path, text, other))


@pytest.mark.parametrize(
    "outputs, fault",
    [
        ([], "no saved outputs"),
        ([{"output_type": "stream", "name": "stderr", "text": "careful"}], "an error or a warning"),
        ([{"output_type": "error", "ename": "E", "evalue": "", "traceback": []}], "an error or a warning"),
    ],
)
def test_a_badly_saved_notebook_is_reported(docs, tmp_path, outputs, fault):
    cell = nbformat.v4.new_code_cell("f()", outputs=nbformat.from_dict(outputs))
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), tmp_path / "01_page.ipynb")
    assert f"01_page.ipynb: {fault}" in docs.badly_saved(tmp_path)[0]


# What is wrong with the page on show.
INSPECT = """() => {
  const main = document.querySelector("main"), all = query => [...main.querySelectorAll(query)];
  const faults = [];
  if (document.documentElement.scrollWidth > innerWidth) faults.push("the page scrolls sideways");
  if (all(".math").some(each => !each.querySelector(".katex"))) faults.push("a formula is not typeset");
  if (all("img").some(each => !each.naturalWidth)) faults.push("a picture is missing");
  if (all("details").some(each => each.open)) faults.push("a fold is open");
  if (all("pre").some(each => /^# ?\\|/m.test(each.textContent))) faults.push("a directive shows");
  return faults;
}"""


@pytest.mark.slow
def test_every_page_in_a_browser(docs, tmp_path):
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    assert docs.build(NBS, tmp_path / "staged", tmp_path / "site") == []
    paths, faults = sorted((tmp_path / "site").rglob("*.html")), []
    assert len(paths) == len(docs.notebooks(NBS))
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(offline=True)
        page.on("pageerror", lambda error: faults.append(f"{page.url}: {error}"))
        for path in paths:
            page.goto(path.as_uri())
            for width in (1280, 360):
                page.set_viewport_size({"width": width, "height": 800})
                faults += [f"{path.name} at {width} px: {fault}" for fault in page.evaluate(INSPECT)]
    assert faults == []
