site_name: scenario-sim
site_description: A discrete-event simulator of mobility, massive MIMO channels and radio networks
strict: true
use_directory_urls: false
extra_css: [site.css]
hooks: [tools/site_hooks.py]

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_signature_annotations: true
            separate_signature: true
            show_bases: false
            show_labels: false
            inherited_members: true
            show_if_no_docstring: true
            show_attribute_values: false
            # Members that the package's own layers use, and that are no part of the promise.
            filters:
              - "!^_"
              - "!^(checked|seen_from|channel_blocks|link|parts|require|require_complete|keyed|traffics|met|of|take)$"
              - "!^(links_come_and_go|at_most_one|exactly_one|given|channel_of|prbs_in|model_config|concatenate)$"
              - "!^(episode|layout|readings|excess_m|usable_m|cut_ends|score)$"
            docstring_options: { warn_unknown_params: false }

nav:
  - index.md
  - Start: [tutorial.md, first-channel.md, environments.md, notebooks.md, matlab.md]
  - Guides:
      [mobility.md, inputs.md, antennas.md, tuning.md, blockers.md, worked-studies.md, studies.md, learning.md,
       analysis.md, report.md, exports.md, scaling.md]
  - Reference: [scenarios.md, keys.md, network.md, outputs.md, api.md, reference.md]
  - Background:
      [model.md, standard.md, network-model.md, validation.md, calibration.md, performance.md, peers.md,
       architecture.md, contributing.md]
