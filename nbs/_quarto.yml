project:
  type: website
  output-dir: _docs

website:
  title: logconc_nb
  page-navigation: true
  search: true
  sidebar:
    style: docked
    collapse-level: 1
    # A notebook's name gives its place. The build fails unless each has exactly one.
    contents:
      - section: Start here
        contents: [index.ipynb, "/11a_*.ipynb"]
      - section: The paper
        contents: ["/0[1-6]*.ipynb"]
      - section: Beyond the paper
        contents: ["/0[7-9]*.ipynb", "/10*.ipynb", "/11_*.ipynb", "/11[b-z]*.ipynb", "/1[2-9]*.ipynb"]
      - section: Course
        contents: ["course/*.ipynb"]
      - section: Reference
        contents: ["/[2-9]*.ipynb"]

format:
  html:
    theme: litera
    css: styles.css
    lang: en-GB
    toc: true
