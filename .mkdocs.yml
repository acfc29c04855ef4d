site_name: sklearn_pce
site_dir: .site
strict: true
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            force_inspection: true  # the regressors share parts of their docstrings at run time
            inherited_members: [fit, predict, predict_gradient, sobol_indices, summary, to_frame]
            filters: ["!^_", "!^set_.*_request$"]
            show_bases: false
            show_source: false
            show_root_toc_entry: false
            heading_level: 2
            separate_signature: true
nav:
  - index.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/inputs.md
      - guides/check-a-fit.md
      - guides/sensitivities.md
      - guides/failure.md
      - guides/curves-and-maps.md
      - Measurements: guides/measurements.md
      - guides/cheap-and-expensive-runs.md
      - guides/next-runs.md
      - guides/what-if-and-export.md
      - guides/scikit-learn.md
      - guides/gradients.md
  - Reference:
      - reference/interface.md
      - reference/api.md
      - reference/marginals.md
      - reference/file-format.md
  - Background:
      - background/method.md
      - background/paper.md
      - background/accuracy.md
      - background/speed.md
      - background/architecture.md
