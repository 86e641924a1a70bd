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
        contents: ["/06f_*.ipynb", "/0[1-5]*.ipynb", "/06_*.ipynb", "/06[a-eg-z]*.ipynb"]
      - section: Beyond the paper
        contents: ["/0[7-9]*.ipynb", "/10*.ipynb", "/11_*.ipynb", "/11[b-z]*.ipynb", "/1[2-9]*.ipynb"]
      - section: Course
        contents: ["course/*.ipynb"]
      - section: Reference
        contents: ["/21*.ipynb", "/2[02-9]*.ipynb", "/[3-9]*.ipynb"]

format:
  html:
    theme: litera
    css: styles.css
    lang: en-GB
    toc: true
