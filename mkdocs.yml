site_name: rdeframe
strict: true
use_directory_urls: false  # So that the built site opens from a folder.
exclude_docs: hooks/
theme:
  name: material
  font: false  # The site needs no network.
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  anchors: warn
hooks: [docs/hooks/mathml.py]
markdown_extensions:
  - tables
  - toc:
      toc_depth: 3
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.snippets:
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins/standard, plugins/numba, plugins/arb]
          options:
            extensions: [docs/hooks/signatures.py]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
nav:
  - Home: index.md
  - Start:
      - Getting started: start.md
      - Your equation as a system: equations.md
      - Models: models.md
      - Glossary: glossary.md
  - Use:
      - Trajectories and poles: trajectories.md
      - Limits: limits.md
      - Coefficients that vary: varying.md
      - Holding times: holding-times.md
      - Switching in calendar time: clocks.md
      - The long run: long-run.md
      - Pictures: pictures.md
      - The command: command.md
      - Problem and result files: files.md
      - Matrices in files: matrices.md
      - Choose a solver: solvers.md
      - Run faster: faster.md
  - Trust:
      - What results guarantee: guarantees.md
      - Proofs and more digits: proofs.md
      - Means without sampling: scalar-means.md
      - Sampling: sampling.md
      - Derivations: derivations.md
      - The paper's methods: paper.md
      - Benchmarks: benchmarks.md
  - Extend:
      - Write your own system: subclassing.md
      - Write a plugin: plugins.md
      - The path engine: engine.md
      - Architecture: architecture.md
      - Contributing: contributing.md
  - Reference:
      - Escape times and trajectories: reference/escapes.md
      - Random switching: reference/switching.md
      - Models: reference/models.md
      - Files and plots: reference/files.md
      - Solvers and plugins: reference/extending.md
