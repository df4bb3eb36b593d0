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
  - Guides:
      - Getting started: guides/start.md
      - Random switching: guides/switching.md
      - A Kalman filter with outages: guides/filters.md
      - LQR and H∞ control: guides/control.md
      - Moment explosions: guides/finance.md
      - Stability and firing rates: guides/stability.md
      - Trajectories and poles: guides/trajectories.md
      - Coefficients that vary: guides/varying.md
      - Solvers and speed: guides/solvers.md
      - Write your own system: guides/subclassing.md
      - Write a plugin: guides/plugins.md
      - Write a sampler: guides/engine.md
  - Reference:
      - Guarantees: guarantees.md
      - Figures: benchmarks.md
      - Glossary: glossary.md
      - One equation: reference/escapes.md
      - Random switching: reference/switching.md
      - Models: reference/models.md
      - Files and plots: reference/files.md
      - The command: reference/command.md
      - Problem and result files: reference/formats.md
      - Matrices in files: reference/matrices.md
      - For solver authors: reference/extending.md
  - Methods:
      - One equation: methods/escapes.md
      - Scalar Markov systems: methods/scalars.md
      - Sampling: methods/sampling.md
      - The state and the long run: methods/long-run.md
      - Earliest escapes and critical parameters: methods/design.md
      - Proofs: methods/proofs.md
      - The paper's methods: methods/paper.md
  - The project:
      - Architecture: architecture.md
      - Contributing: contributing.md
