site_name: jaxde
site_description: Differential evolution in JAX, with a reservoir model
# So that the site can be read from the disk, with no server.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: readthedocs
  # It would come from the network. Pygments colours the code instead.
  highlightjs: false
  navigation_depth: 2
extra_css: [theme/style.css]

# With --strict, each warning fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      # The same anchors as GitHub's.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/theme/docstrings.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_labels: false
            # These would show private names.
            show_attribute_values: false
            show_bases: false
            show_source: false

nav:
  - index.md
  - Tutorials:
      - tutorials/python.md
      - tutorials/paper.md
      - tutorials/flood.md
      - tutorials/forecast.md
      - tutorials/rule.md
      - tutorials/basin.md
  - How-to:
      - how-to/minimize.md
      - how-to/pareto.md
      - how-to/costly.md
      - how-to/noise.md
      - how-to/scipy.md
      - how-to/compare.md
      - how-to/bbob.md
      - how-to/cec.md
      - how-to/trace.md
      - how-to/tune.md
      - how-to/own-algorithm.md
      - how-to/own-speed.md
      - how-to/schedules.md
      - how-to/forecasts.md
      - how-to/rules.md
      - how-to/data-sets.md
      - how-to/resume.md
      - how-to/clusters.md
      - how-to/gpus.md
      - how-to/upgrade.md
  - API reference:
      - reference/api/index.md
      - reference/api/minimize.md
      - reference/api/algorithms.md
      - reference/api/parts.md
      - reference/api/studies.md
      - reference/api/analysis.md
      - reference/api/tuning.md
      - reference/api/functions.md
      - reference/api/reservoir.md
  - Reference:
      - reference/commands.md
      - reference/case-file.md
      - reference/data-files.md
      - reference/forecast-files.md
      - reference/store.md
      - reference/algorithms.md
      - reference/relay.md
      - reference/statistics.md
      - reference/runs.md
      - reference/water-model.md
      - reference/solving.md
      - reference/advice.md
      - reference/rules.md
  - Measurements:
      - measurements/speed.md
      - measurements/gpus.md
      - measurements/validation.md
      - measurements/bbob.md
      - measurements/cmaes.md
      - measurements/noise.md
      - measurements/fronts.md
      - measurements/schedules.md
      - measurements/forecasts.md
      - measurements/rules.md
      - measurements/basins.md
      - measurements/paper.md
  - Development:
      - architecture.md
