site_name: PACES
site_description: A home-energy benchmark for reinforcement learning in which the best possible score is known
use_directory_urls: false  # so that the site also opens from a folder
exclude_docs: |
  hooks.py
  __pycache__/
hooks: [docs/hooks.py]
extra_css: [site.css]

theme:
  name: readthedocs  # MkDocs's own, with its fonts inside the site
  highlightjs: false  # It would load from the network, so Pygments colours the code instead.
  navigation_depth: 3

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            extensions: [docs/hooks.py]
            filters: public
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Play a day: play.html
  - Guides:
      - tutorial.md
      - environments.md
      - scoring.md
      - planners.md
      - devices.md
      - comparing.md
      - suite.md
      - your-home.md
      - tariffs.md
      - privacy.md
      - tradeoff.md
      - offline.md
      - teaching.md
      - architecture.md
      - CONTRIBUTING.md
  - Reference:
      - reference/ids.md
      - reference/rules.md
      - reference/api.md
      - reference/planners.md
      - reference/agents.md
      - reference/scoring.md
      - reference/home-file.md
      - reference/presets.md
      - reference/hard-tasks.md
      - reference/files.md
      - reference/fit.md
      - reference/audit.md
      - reference/grader.md
      - reference/paper.md
      - reference/limits.md
  - Results:
      - results/suite.md
      - results/eco.md
      - results/real-days.md
      - results/privacy.md
      - results/paper.md
      - results/speed.md
      - results/intervals.md
      - results/course.md
      - results/data.md
      - NOTICE.md
