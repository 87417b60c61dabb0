site_name: hydroplan
site_description: Hydropower planning under uncertain prices and inflows
strict: true
# So that the site opens from its folder, without a server.
use_directory_urls: false
exclude_docs: hooks/

nav:
  - Home: index.md
  - tutorial.md
  - How to:
      - enter-a-river.md
      - morning-bids.md
      - own-data.md
      - value-the-water.md
      - sell-reserves.md
      - run-a-sweep.md
      - use-a-cluster.md
      - python.md
  - Models and methods:
      - models.md
      - measures.md
      - trading.md
      - backtest.md
      - dispatch.md
      - reserve-markets.md
      - generators.md
      - water-values.md
      - reserves.md
      - long-term.md
      - performance.md
  - Reference:
      - glossary.md
      - reference.md
      - keys.md
      - classes.md
      - rivers.md
      - input-files.md
      - model-card.md
      - changelog.md
  - Development:
      - contributing.md
      - architecture.md

hooks:
  - docs/hooks/project_files.py
  - docs/hooks/reference.py
  - docs/hooks/equations.py

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    primary: blue grey
    accent: blue

extra_css: [site.css]

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
