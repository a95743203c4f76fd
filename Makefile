# Every target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
MIXLIU := $(BIN)/mixliu

.PHONY: table1 install check test lint reproduce-paper schema bench adversarial-study coverage-study \
	eb-study one-population-study rivals-study search-study

table1: $(INSTALLED)
	$(MIXLIU) simulate configs/j2_n60.yaml --brief

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

check: lint
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 -m "not slow"

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

schema: $(INSTALLED)
	$(BIN)/python -m mixliu_cli.studies.config.json_schema > docs/config.schema.json

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

SIMULATED := j2_n60 j2_n100 j3_n60 j3_n100
RESAMPLED := bone_n60 bone_n100
both_protocols = $(1:%=configs/%.yaml) $(1:%=configs/standard/%.yaml)

# BONE_FROM names a copy of the authors' data file. A failed comparison still gets its report.
reproduce-paper: $(INSTALLED)
	$(MIXLIU) simulate $(call both_protocols,$(SIMULATED)) > /dev/null
	if $(MIXLIU) data bone $(if $(BONE_FROM),--from "$(BONE_FROM)"); \
	then $(MIXLIU) simulate $(call both_protocols,$(RESAMPLED)) > /dev/null; \
	else echo "No bone data: the four bone studies, Tables 2, 6 and 7 and claim 7 are left out." >&2; fi
	$(MIXLIU) summarize results > results/summaries.txt
	$(MIXLIU) compare results; compared=$$?; $(MIXLIU) report results && exit $$compared

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks.speed

coverage-study: $(INSTALLED)
	$(BIN)/python -m benchmarks.coverage

adversarial-study: $(INSTALLED)
	$(BIN)/python -m benchmarks.adversarial

eb-study: $(INSTALLED)
	$(BIN)/python -m benchmarks.eb_accuracy

one-population-study: $(INSTALLED)
	$(BIN)/python -m benchmarks.one_population

rivals-study: $(INSTALLED)
	$(BIN)/python -m benchmarks.rivals

search-study: $(INSTALLED)
	$(BIN)/python -m benchmarks.search_quality
