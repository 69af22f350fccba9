site_name: largeopt
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
exclude_docs: __pycache__
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            show_source: false
            show_root_heading: true
            heading_level: 3
            filters: ["!^_"]
nav:
  - index.md
  - Tutorials:
      - tutorials/energy.md
      - tutorials/power-flow.md
      - tutorials/control.md
      - tutorials/fitting.md
      - tutorials/two-stage.md
  - Using it:
      - switching.md
      - modelling.md
      - files.md
      - solving.md
      - results.md
      - failures.md
      - again.md
      - vertices.md
      - clusters.md
      - blocks.md
  - Methods and backends:
      - choosing.md
      - methods.md
      - backends.md
      - new-backend.md
      - performance.md
      - papers.md
  - Reference:
      - reference.md
      - bibliography.md
      - architecture.md
      - contributing.md
