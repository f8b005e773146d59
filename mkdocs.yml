site_name: PACES
site_description: Gymnasium environments for home energy scheduling in which the optimal policy is known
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
  search_index_only: true  # MkDocs's search script cannot run from a folder, so docs/search.js takes its place.

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.snippets: {base_path: [!relative $config_dir], check_paths: true}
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
  - Reinforcement learning:
      - tutorial.md
      - mdp.md
      - reference/ids.md
      - environments.md
      - scoring.md
      - values.md
      - critics.md
      - comparing.md
      - results/suite.md
      - offline.md
      - tradeoff.md
      - teaching.md
  - Energy and privacy:
      - your-home.md
      - planners.md
      - devices.md
      - forecasts.md
      - privacy.md
      - results/real-days.md
      - paper.md
  - Reference:
      - reference/api.md
      - reference/planners.md
      - reference/home-file.md
      - reference/presets.md
      - reference/files.md
      - results/speed.md
      - architecture.md
      - CONTRIBUTING.md
      - NOTICE.md
