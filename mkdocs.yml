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
markdown_extensions:
  - toc
  - pymdownx.arithmatex: {generic: true}
hooks: [docs/tools/mathml.py]
extra_css: [style.css]
nav:
  - Tutorials:
      - index.md
      - tutorial-models.md
      - gallery.md
  - Data:
      - data.md
      - hidden-counts.md
      - as-published.md
  - Models:
      - models.md
      - disease-mapping.md
      - strata.md
      - forecasts.md
      - life-tables.md
      - relative-risk.md
  - Results:
      - findings.md
      - validation.md
      - publishing.md
      - confidentiality.md
  - Methods:
      - mathematics.md
      - evidence.md
      - writing-a-model.md
      - from-r.md
      - arrays.md
      - architecture.md
  - Reference:
      - reference/installing.md
      - reference/glossary.md
      - reference/api.md
      - reference/benchmarks.md
      - reference/limits.md
      - reference/file-format.md
      - reference/bibliography.md
      - reference/credits.md
exclude_docs: "tools/"
