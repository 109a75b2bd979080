site_name: olgjax
use_directory_urls: false  # so that the site also opens from a folder
hooks: [.ci/site_pages.py]
watch: [olgjax, README.md, CONTRIBUTING.md]

nav:
  - Home: index.md
  - Tutorials: [pension-gap.md, sharing-risk.md]
  - Using it:
      [settings.md, economy.md, ageing.md, risk.md, input-files.md, python.md, reforms.md, choosing.md, analyses.md,
       saved-runs.md, scale.md]
  - Judging it: [accuracy.md, performance.md]
  - How it works: [model.md, method.md, engine.md, contributing.md]
  - Reference: [reference/olgjax.md, reference/engine.md]

validation:  # `mkdocs build --strict` fails on these
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
