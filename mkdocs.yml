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
  - switching.md
  - modelling.md
  - files.md
  - solving.md
  - results.md
  - failures.md
  - again.md
  - vertices.md
  - choosing.md
  - methods.md
  - backends.md
  - new-backend.md
  - clusters.md
  - blocks.md
  - performance.md
  - papers.md
  - bibliography.md
  - reference.md
  - architecture.md
  - contributing.md
