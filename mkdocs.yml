site_name: hyperlgr
site_description: Optimal control from plain numpy
use_directory_urls: false
hooks: [docs/pages.py]
extra_css: [wide.css]
exclude_docs: "*.py"

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/chart-bell-curve-cumulative
  features: [content.code.copy, navigation.footer, navigation.indexes, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - attr_list
  - md_in_html
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false}
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            line_length: 80
            preload_modules: [hyperarray]
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

# docs/pages.py makes the first page from the README, and adds the gallery's pages.
nav:
  - Home: index.md
  - Installing: installing.md
  - Tutorial: tutorial.md
  - Writing models: models.md
  - Solving again: resolving.md
  - Integer controls, delays, scenarios: kinds.md
  - When it does not converge: troubleshooting.md
  - From other tools: migrating.md
  - Gallery: []
  - Reference: reference.md
  - API:
      - lgr: api/lgr.md
      - hyperarray: api/hyperarray.md
  - How it solves: algorithms.md
  - Performance: performance.md
  - The paper: paper.md
  - Architecture: architecture.md
