# Each target installs what it needs into .venv.
PYTHON ?= python3
# Whoever names the boards gets only those.
ifndef BOARDS
MACHINES ?= pi-zero,i386
ARCHIVES ?= all
endif
BOARDS ?= local,aarch64,armv7l
CUTS ?= 6
JOBS ?= 1
SEED ?= 0
BIN := .venv/bin
# The tested versions were resolved for one Python; any other gets the newest that fit.
TESTED = $(shell $(BIN)/python -c 'import sys; print("-c constraints.txt" * (sys.version_info[:2] == (3, 11)))')
# Tests and the benchmark run a process on each core.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
NEED_DATA = $(or $(DATA),$(error set DATA to a folder that holds the four data sets; see docs/reference/traces.md))
BUNDLED_MODEL := $(ONE_THREAD) $(BIN)/python -m glucast_train.personal
FIRST_RELEASE := d3c8b65
KEPT := .cache/benchmark
SIMULATED := $(foreach seed,101 102 103 104,$(KEPT)/simulated-$(seed).csv)

.PHONY: demo install test lint hil cuts search model benchmark packages machine-packages

demo: .venv/plain
	$(BIN)/glucast demo

install: .venv/all

# Many tests wait on a process or a port, so three workers keep two cores busy.
test:
	$(MAKE) --no-print-directory -j2 packages lint
	$(ONE_THREAD) $(BIN)/pytest -q -n 3 --dist loadfile
	GLUCAST_BOARDS=aarch64 $(BIN)/pytest -q tests/hil/test_boards.py

lint: .venv/all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

hil: packages $(if $(MACHINES),machine-packages) .venv/all
	GLUCAST_BOARDS=$(BOARDS) GLUCAST_BOARD_FULL=1 $(BIN)/pytest tests/bridge tests/hil/test_firmware.py tests/hil/test_boards.py
	$(if $(ARCHIVES),GLUCAST_ARCHIVES=$(ARCHIVES) $(BIN)/pytest tests/convert/test_archives.py)
	$(if $(MACHINES),GLUCAST_MACHINES=$(MACHINES) GLUCAST_CUTS=$(CUTS) $(BIN)/pytest tests/machines)

cuts: machine-packages .venv/plain
	$(ONE_THREAD) $(BIN)/python -m glucast_hil.machines --cuts $(CUTS) --jobs $(JOBS) --seed $(SEED)

search: .venv/all
	$(BUNDLED_MODEL) search "$(NEED_DATA)" --cache $(KEPT)

# The bundle carries rows for `convert`. They are of simulated people, so that it holds no part of a real trace.
model: .venv/all $(SIMULATED)
	$(BUNDLED_MODEL) rebuild "$(NEED_DATA)" --cache $(KEPT) $(addprefix --rows-of ,$(SIMULATED))

benchmark: .venv/all $(KEPT)/first-release.glucast $(KEPT)/looped
	@$(BUNDLED_MODEL) benchmark "$(NEED_DATA)" --cache $(KEPT) --against $(KEPT)/first-release.glucast \
		--simulated $(KEPT)/looped/state

$(KEPT)/simulated-%.csv: | .venv/all
	$(BIN)/glucast simulate --days 10 --seed $* -o $@

$(KEPT)/first-release.glucast:
	@mkdir -p $(KEPT)
	@git show $(FIRST_RELEASE):core/glucast/bundled/default.glucast > $@.partial
	@mv $@.partial $@

$(KEPT)/looped: | .venv/all
	@rm -rf $@.partial
	@$(BIN)/glucast replay --loop --days 14 --sources oref0 --keep $@.partial >&2
	@mv $@.partial $@

packages:
	.ci/packages

machine-packages:
	.ci/packages qemu-system-x86 qemu-system-arm cpio e2fsprogs fakeroot

$(BIN)/python:
	$(PYTHON) -m venv .venv

# An editable install needs a newer pip than Python 3.9 comes with.
.venv/plain: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q "pip>=21.3"
	$(BIN)/python -m pip install -q $(TESTED) -e .
	touch $@

# uv is several times faster here. It reads none of pip's settings, so pip is the fallback.
.venv/all: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q $(TESTED) "pip>=21.3" uv
	$(BIN)/uv pip install -q --compile-bytecode --python $(BIN)/python $(TESTED) -e ".[all,dev]" \
		|| $(BIN)/python -m pip install -q $(TESTED) -e ".[all,dev]"
	touch $@ .venv/plain
