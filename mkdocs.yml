# `make docs` builds the manual into build/site. It needs no network, and nor does reading it.
site_name: jaxbnp
site_description: Bayesian nonparametric time-series models on JAX
site_dir: build/site
use_directory_urls: false
exclude_docs: hooks/
hooks: [docs/hooks/pages.py, docs/hooks/reference.py]

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.prune, navigation.tabs, search.highlight]
  palette: {primary: blue grey}

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that a code host gives headings.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: ["docs/hooks/reference.py:AsInHelp"]
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false # mypy checks these,
              warn_unknown_params: false # and tests/test_docstrings.py these
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - install.md
      - models.md
  - Guide:
      - Your data: [data.md, dates.md]
      - Modelling: [structure.md, daily.md, selection.md, counts.md, latent.md, joint.md, panels.md]
      - Results: [results.md, decisions.md, regimes.md, figures.md, updates.md]
      - Checking: [evaluation.md, diagnostics.md, arviz.md]
      - Running: [scale.md, command-line.md, sktime.md]
      - Extending: [extending.md, layers.md, target.md, numpyro.md]
  - Notebooks:
      - notebooks/monthly.md
      - notebooks/daily.md
      - notebooks/old_faithful.md
      - notebooks/lynx.md
      - notebooks/panel.md
      - notebooks/lag_selection.md
      - notebooks/workflow.md
      - notebooks/extending.md
  - Methods:
      - Models: [methods/density-ar.md, methods/gpmtd.md, methods/local-ar.md, methods/tanh-ar.md, methods/priors.md]
      - Computation:
          - methods/structure.md
          - methods/regression.md
          - methods/predictions.md
          - methods/selection.md
          - methods/counts.md
          - methods/latent.md
          - methods/pooling.md
          - methods/diagnostics.md
      - Evidence: [methods/evaluation.md, methods/studies.md]
  - Reference: # docs/hooks/reference.py adds a page for each public name
      - reference.md
      - limits.md
      - glossary.md
      - bibliography.md
  - Internals:
      - internals/architecture.md
      - internals/speed.md
      - internals/saved-format.md
