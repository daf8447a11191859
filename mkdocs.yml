# `make docs` builds the site. README.md is its home page, so paths in `nav` start at the root.
site_name: Gridballast
site_dir: build/site
use_directory_urls: false
strict: true
hooks: [scripts/site_hooks.py]
watch: [README.md]
extra_css: [docs/site.css]

theme:
  name: material
  font: false  # Web fonts would be fetched from another host.
  features: [content.code.copy, navigation.sections, toc.integrate]

markdown_extensions:
  - tables
  - toc:
      permalink: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: README.md
  - Tutorial:
      - docs/tutorial.md
  - How-to guides:
      - docs/history.md
      - docs/uploads.md
      - docs/reserve.md
      - docs/envelope.md
      - docs/visits.md
      - docs/look-ahead.md
      - docs/outages-and-tariffs.md
      - docs/sites.md
      - docs/depots.md
      - docs/clients.md
      - docs/now.md
      - docs/plugging-in.md
      - docs/replanning.md
      - docs/measurements.md
      - docs/site-page.md
      - docs/ocpp.md
      - docs/replay.md
      - docs/stress.md
      - docs/studies.md
      - docs/operations.md
      - docs/container.md
      - docs/contributing.md
  - Reference:
      - docs/request.md
      - docs/request-fields.md
      - docs/result-fields.md
      - docs/files.md
      - docs/network.md
      - docs/service.md
      - docs/report.md
      - docs/examples.md
      - docs/warnings.md
      - docs/diagnosis.md
      - docs/rules.md
      - docs/notation.md
      - docs/model.md
      - docs/model-supply.md
      - docs/model-vehicles.md
      - docs/model-frequency.md
      - docs/chance-constraints.md
      - docs/relaxation.md
      - docs/glossary.md
  - Explanation:
      - docs/concepts.md
      - docs/security.md
      - docs/verification.md
      - docs/search.md
      - docs/andes.md
      - docs/paper.md
      - docs/savings.md
      - docs/performance.md
