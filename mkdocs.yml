site_name: seizure-lightning
site_description: Detect epileptic seizures in EEG with PyTorch Lightning. Research software, not a medical device.
copyright: BSD 3-Clause, the seizure-lightning authors. Research software, not a medical device.

theme:
  font: false  # so that the site loads nothing from elsewhere
  features: [content.code.copy, navigation.sections, navigation.footer]

extra_css: [tables.css]

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}

nav:
  - Start:
      - index.md
      - install.md
  - Tutorials:
      - tutorials/detect-and-review.md
      - tutorials/clinical-study.md
      - tutorials/train-and-compare.md
      - tutorials/own-network.md
      - tutorials/pretrain.md
      - tutorials/sweep.md
      - tutorials/smm.md
      - tutorials/learn-a-band.md
      - tutorials/live.md
  - Tasks:
      - data.md
      - detect.md
      - review.md
      - study.md
      - live.md
      - configuration.md
      - compare.md
      - pretraining.md
      - scale.md
      - api.md
      - own-model.md
      - own-features.md
  - Methods and results:
      - methods.md
      - scalp.md
      - unet.md
      - results.md
      - speed.md
  - Reference:
      - reference/python.md
      - reference/config.md
      - architecture.md
