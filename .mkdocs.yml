site_name: eahr-ops
theme: readthedocs
extra_css: [site.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
nav:
  - Guide: [index.md, tutorial.md, composing.md]
  - Reference for restoring: [images.md, python.md, decisions.md, checks.md, files.md, presets.md, guides.md, networks.md, counts.md, blind.md, merging.md, varying.md, large-images.md]
  - Reference for developers: [plugins.md, engine.md, devices.md, method.md, results.md, references.md, architecture.md, api.md]
