site_name: scusum
site_description: Quickest change detection in dependent streams, by learned conditional scores
use_directory_urls: false  # so that the built site also opens from disk

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another host; Pygments colours the code instead
  navigation_depth: 2
extra_css: [manual.css]

# "folder/*" stands for the folder's pages that are not listed, so a new page needs no line here.
nav:
  - Start:
      - Overview: index.md
      - install.md
      - tutorial.md
      - concepts.md
  - Monitoring:
      - guides/plants.md
      - streams.md
      - guides/alarms.md
      - guides/false-alarms.md
      - guides/missed-changes.md
      - guides/labels.md
  - Research:
      - sweeps.md
      - guides/*
      - extending.md
  - Fleets:
      - guides/fleets.md
      - service/overview.md
      - service/api.md
      - service/operating.md
      - service/spark.md
      - service/*
  - Commands:
      - commands.md
      - commands/fit.md
      - commands/detect.md
      - commands/answer.md
      - commands/*
  - Reference:
      - python.md
      - python/*
      - api.md
      - inputs.md
      - "*"
  - Method:
      - paper.md
      - method.md
      - method/networks.md
      - method/increments.md
      - method/calibration.md
      - method/*
  - Results:
      - results.md
      - results/*
      - speed.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences

hooks: [scripts/mkdocs_hooks.py]
watch: [README.md, src]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            show_root_heading: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            separate_signature: true
            members_order: source
