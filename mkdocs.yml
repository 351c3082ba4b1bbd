site_name: zclust
site_description: Find the parts of a calcium-imaging movie that act together
use_directory_urls: false  # so that the pages also open from disk
exclude_docs: "*.py"
hooks: [scripts/manual.py]
watch: [README.md, CONTRIBUTING.md, CHANGELOG.md, zclust]

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_attribute_values: false
            separate_signature: true
            filters: ["!^_"]

nav:
  - Start here:
      - What zclust does: README.md
      - Installing and running: usage.md
      - A tour of the window: tutorial.md
  - Walk-throughs:
      - One movie: zebrafish.md
      - Cells from another tool: cells.md
      - A study of many animals: study.md
  - How to:
      - Open your files: inputs.md
      - Choose a preset, judge a map: activity.md
      - Deal with artefacts: defects.md
      - Measure responses: responses.md
      - Find kinds of response: types.md
      - Use the results: outputs.md
      - Analyse large recordings: large.md
  - How it works:
      - From movie to clusters: stages.md
      - Clusters by evidence: evidence.md
      - The paper's method: method.md
  - How well it works:
      - Benchmarks: benchmarks.md
      - Engine benchmarks: engine-benchmarks.md
      - The real recordings: recordings.md
  - Reference:
      - Glossary: glossary.md
      - Flags: flags.md
      - Python API: api.md
      - The result file: file-format.md
      - Changelog: CHANGELOG.md
      - Contributing: CONTRIBUTING.md
