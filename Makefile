# Every target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet
BUILD_INPUTS := pyproject.toml CMakeLists.txt $(wildcard csrc/*)
SANITIZED := build/sanitized
# The kernels must compile on these too. Triton has wheels for Linux only.
OLDER_TRITONS := $(if $(filter Linux,$(shell uname)),build/triton-3.5.1 build/triton-3.7.1)

PYTEST := $(BIN)/pytest --numprocesses=auto --maxprocesses=8 --dist=worksteal
# Prints what pyproject.toml requires, with every extra.
REQUIREMENTS := import tomllib; p = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
	listed = sum(p["optional-dependencies"].values(), p["dependencies"]); \
	print(*[r for r in listed if not r.startswith(p["name"])], sep="\n")

# Independent steps run side by side, such as the C++ build and the installation of torch.
MAKEFLAGS += --jobs=2

.PHONY: demo test test-slow quick-tests lint docs pictures bench sanitize format clean

demo: $(VENV)/installed
	$(BIN)/python examples/demo.py

test: lint docs quick-tests

lint: $(VENV)/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# After the docs, whose imports leave compiled bytecode for every worker.
quick-tests: docs
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/installed $(OLDER_TRITONS)
	$(PYTEST) -m slow

docs: $(VENV)/installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

pictures: $(VENV)/installed
	$(BIN)/python docs/pictures.py

bench: $(VENV)/peers
	$(BIN)/python -m benchmarks $(ARGS)

# Needs GCC on Linux. Python leaks by design, so leaks are not reported.
sanitize: $(VENV)/installed $(SANITIZED)/installed
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 \
	$(PYTEST) --capture=sys tests -m kernels --native-builds=$(SANITIZED)/dtcwt_torch/kernels

format: $(VENV)/installed
	$(BIN)/ruff check --fix
	$(BIN)/ruff format
	$(BIN)/clang-format -i csrc/*

clean:
	rm -rf $(VENV) build dist out

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/requirements.txt: pyproject.toml | $(BIN)/python
	$(BIN)/python -c '$(REQUIREMENTS)' > $@.new
	$(PIP) install --no-compile --requirement $@.new
	mv $@.new $@

$(VENV)/built: $(BUILD_INPUTS) | $(BIN)/python
	$(PIP) install --no-deps --editable .
	touch $@

$(VENV)/installed: $(VENV)/requirements.txt $(VENV)/built
	touch $@

$(VENV)/peers: benchmarks/peers.txt $(VENV)/installed
	$(PIP) install --no-deps --requirement $<
	touch $@

build/triton-%: | $(BIN)/python
	rm -rf $@.new
	$(PIP) install --no-deps --no-compile --target $@.new triton==$*
	mv $@.new $@

$(SANITIZED)/installed: $(BUILD_INPUTS) | $(VENV)/installed
	rm -rf $(SANITIZED)
	$(PIP) install --no-deps --target $(SANITIZED) -Ccmake.define.DTCWT_SANITIZE=ON .
	touch $@
