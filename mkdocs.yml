site_name: stanmm
site_description: Bayesian mixed models for longitudinal intervention trials
site_dir: build/site
use_directory_urls: false # so that the site also opens from disk
strict: true
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the reader's own fonts, so that no page needs the network
  palette: { primary: blue grey, accent: deep orange }
  features:
    - content.code.copy
    - navigation.footer
    - navigation.indexes
    - navigation.tabs
    - search.highlight

extra_css: [site/style.css]
extra:
  polyfills: [site/iframe-worker.js]

hooks:
  - docs/site/repository_files.py
  - docs/site/mathematics.py

plugins:
  - search:
      separator: '[\s\-,:=()\[\]"/.]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            extensions: [docs/site/docstrings.py]
            filters: ["!^_"]
            inherited_members: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 4
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as on GitHub
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - Start:
      - Home: index.md
      - Overview and installation: repository/README.md
  - Tutorial: tutorial.md
  - How to:
      - choosing.md
      - init.md
      - attendance-over-time.md
      - recipes.md
      - estimands.md
      - prior-sensitivity.md
      - stages.md
      - historical.md
      - planning.md
      - simulation.md
      - long-fits.md
      - engines.md
      - coming-from.md
  - Explanation:
      - membership.md
      - dirichlet-processes.md
      - two-part-models.md
      - pooling-trials.md
      - effect.md
  - Vignettes: [] # docs/site/repository_files.py lists those in vignettes/rendered
  - Reference:
      - glossary.md
      - model-file.md
      - data.md
      - models.md
      - covariances.md
      - report.md
      - results.md
      - diagnostics.md
      - api.md
      - limits.md
      - validation.md
      - benchmarks.md
      - references.md
      - architecture.md
      - repository/CONTRIBUTING.md
