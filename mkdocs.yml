site_name: lits-gym
use_directory_urls: false  # so that site/index.html opens without a server
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__/
theme:
  name: material
  font: false  # the pages fetch nothing
  features: [content.code.copy, navigation.sections]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            merge_init_into_class: true  # which lists the fields of a dataclass
            separate_signature: true
            show_signature_annotations: true
            filters: ["!^_"]
            docstring_options: {warn_missing_types: false}
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as on GitHub
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start: [index.md, tutorial.md, glossary.md]
  - Bring your own: [own-scenario.md, own-objective.md, own-solver.md, own-network.md, own-task.md]
  - How to: [training.md, channels.md, comparing.md, integrations.md, performance.md, examples.md]
  - The network: [model.md, scenarios.md, files.md, experts.md]
  - Environments: [environments.md, passes.md, mobility.md, features.md]
  - Evidence: [results.md, reproduction.md, agents.md, suites.md, benchmarks.md]
  - The code: [code.md, changelog.md, api.md]
