site_name: rdeframe
strict: true
theme:
  name: readthedocs
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins/standard, plugins/numba]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            docstring_options:
              warn_unknown_params: false
nav:
  - Getting started: index.md
  - Models: models.md
  - What results guarantee: guarantees.md
  - Choose a solver: solvers.md
  - Run faster: faster.md
  - The command: command.md
  - File formats: files.md
  - Matrices in files: matrices.md
  - Methods: methods.md
  - Benchmarks: benchmarks.md
  - Subclass a system: subclassing.md
  - Write a solver plugin: plugins.md
  - API reference: api.md
  - Architecture: architecture.md
  - Contributing: contributing.md
