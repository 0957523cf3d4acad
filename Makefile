PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

# What the tests drive: both radios' libraries, the sketch's compiler and simulator, a browser.
TEST_PACKAGES = python3-venv python3-dev gcc libiio0 python3-uhd gcc-avr avr-libc \
	arduino-core-avr simavr libsimavr-dev libelf-dev chromium libaio1 libavahi-client3 iproute2

.PHONY: demo watch data test lint check-install test-raytrace test-gnuradio full-duplex benchmarks test-packages

demo: $(VENV)/.installed
	$(BIN)/fdsic tune

watch: $(VENV)/.installed
	$(BIN)/fdsic watch

# The public measurements that some tests and benchmarks read.
data: $(VENV)/.installed-dev
	$(BIN)/python -m tests.public_data

test: test-packages $(VENV)/.installed-dev
	scripts/unpack-iiod.sh $(BIN)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-install: test-packages $(VENV)/.installed-dev
	PYTHON=$(abspath $(BIN)/python) scripts/check-install.sh
	scripts/check-uhd.sh

# In a venv of its own, so that the main suite proves that nothing else needs the extra.
test-raytrace:
	scripts/install-packages.sh libllvm19
	$(PYTHON) -m venv $(VENV)-raytrace
	$(VENV)-raytrace/bin/python $(INSTALL) --editable '.[raytrace]' pytest
	$(VENV)-raytrace/bin/pytest tests_raytrace

# Debian's GNU Radio is built for its own Python, and for NumPy 1.
$(VENV)-gnuradio/.installed: pyproject.toml
	scripts/install-packages.sh python3-venv gnuradio
	/usr/bin/python3 -m venv --system-site-packages $(VENV)-gnuradio
	$(VENV)-gnuradio/bin/python -m pip install --quiet --editable . 'numpy==1.24.*' pytest
	touch $@

test-gnuradio: $(VENV)-gnuradio/.installed
	$(VENV)-gnuradio/bin/python -m pytest tests_gnuradio

full-duplex: $(VENV)-gnuradio/.installed
	$(VENV)-gnuradio/bin/python examples/gnuradio/full_duplex.py

benchmarks: test-packages $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

test-packages:
	scripts/install-packages.sh $(TEST_PACKAGES)

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python $(INSTALL) --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python $(INSTALL) --editable '.[dev]'
	touch $@
