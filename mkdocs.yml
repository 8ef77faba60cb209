site_name: netcampaign
site_description: Plans campaigns on networks
strict: true
exclude_docs: |
  *.py
  *.ipynb
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

nav:
  - Start: index.md
  - Using it:
      - guide.md
      - data.md
      - money.md
      - seeds.md
      - groups.md
      - models.md
      - gallery.md
      - constraints.md
      - simulation.md
      - results.md
      - studies.md
  - Reference:
      - installing.md
      - api.md
      - command-line.md
      - formats.md
      - saved-format.md
      - pyomo.md
  - Background:
      - theory.md
      - glossary.md
      - performance.md
      - paper.md
      - architecture.md
  - Course:
      - course/index.md
      - course/1-model.md
      - course/2-sweep.md
      - course/3-damping.md
      - course/4-transcription.md
      - course/5-multipliers.md
      - course/6-order.md
      - course/7-budget.md
      - course/8-condensed.md
      - course/9-random.md
      - course/10-linear.md
      - course/11-state-limit.md
      - course/12-tuberculosis.md

markdown_extensions:
  - md_in_html
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

extra_javascript:
  - https://cdnjs.cloudflare.com/ajax/libs/mathjax/3.2.2/es5/tex-mml-chtml.min.js

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
