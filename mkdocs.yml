site_name: cfmimo-fast
site_description: Fast, certified energy-saving precoders for cell-free massive MIMO
site_dir: build/site
strict: true
use_directory_urls: false  # so that the site also opens from its folder
hooks: [docs/site/pages.py, docs/site/offline.py]
watch: [README.md, python]
exclude_docs: |
  site/*.py
  __pycache__/
not_in_nav: /source/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - installing.md
  - Tutorials:
      - tutorials/watts-saved.md
      - tutorials/delivered-rates.md
      - tutorials/budget-rates.md
      - tutorials/coded-link.md
      - tutorials/book-comparison.md
      - tutorials/moving-aps.md
  - Precoders:
      - solver.md
      - sinr.md
      - estimates.md
      - budgets.md
      - rates.md
      - baselines.md
      - power-models.md
      - grids.md
      - planning.md
      - sensitivity.md
  - Simulating:
      - scenario.md
      - studies.md
      - paper.md
  - Your own channels:
      - arrays.md
      - files.md
      - sionna.md
      - cell-free-book.md
  - Outside Python:
      - command-line.md
      - matlab.md
      - cpp.md
  - How it works:
      - how-it-works/certificates.md
      - how-it-works/solver.md
      - how-it-works/rates.md
      - how-it-works/planning.md
  - Reference:
      - api.md
      - notation.md
      - troubleshooting.md
      - performance.md
      - development.md

theme:
  name: material
  font: false  # or every page would fetch its fonts from another host
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site/extra.css]
extra:
  generator: false

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search:
      separator: '[\s\-.,:=()\[\]"]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            allow_inspection: false  # the source is only read, so the core need not be built
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, returns_multiple_items: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            line_length: 90
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
