site_name: spmort
site_description: Mortality by area, year and age, with honest intervals
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            force_inspection: false
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_source: false
            members_order: source
            heading_level: 3
nav:
  - Getting started: index.md
  - Using spmort:
      - data.md
      - hidden-counts.md
      - as-published.md
      - models.md
      - disease-mapping.md
      - findings.md
      - publishing.md
      - strata.md
      - forecasts.md
      - life-tables.md
      - relative-risk.md
      - validation.md
      - from-r.md
  - Methods:
      - mathematics.md
      - writing-a-model.md
      - arrays.md
      - architecture.md
  - Reference:
      - reference/benchmarks.md
      - reference/limits.md
      - reference/file-format.md
      - reference/api.md
      - reference/credits.md
exclude_docs: "*.py"
