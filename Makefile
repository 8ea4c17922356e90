# Every target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check
PYTHON_FILES := $(shell find dtcwt_torch dtcwt_torch_cli -name '*.py')
CPP_FILES := $(shell find csrc -type f)
BUILD_INPUTS := pyproject.toml CMakeLists.txt $(CPP_FILES)
EVERY_BUILD := build/every-instruction-set
# The kernels must compile on these too. Triton has wheels for Linux only.
OLDER_TRITONS := $(if $(filter Linux,$(shell uname)),build/triton-3.5.1 build/triton-3.6.0 build/triton-3.7.1)

# The releases that `make test-torches` tries, each with its torchvision.
TORCHES := 2.6.0 2.9.1 2.11.0 2.14.1
torchvision_2.6.0 := 0.21.0
torchvision_2.9.1 := 0.24.1
torchvision_2.11.0 := 0.26.0
torchvision_2.14.1 := 0.29.1

# The oldest Python that the package supports, for `make test-lowest`.
LOWEST_PYTHON ?= python3.10

PARALLEL := --numprocesses=auto --maxprocesses=8 --dist=worksteal
PYTEST := $(BIN)/pytest $(PARALLEL)
# Python's arguments for pytest on a GPU if there is one, and otherwise on the mock of two.
ON_CUDA := -m tests.gpu.mock --if-no-gpu -m pytest $(PARALLEL) tests
export MOCK_CUDA_DEVICES ?= 2
# The releases above that are built for CUDA 13, which the mock needs.
MOCKED_TORCHES := 2.11.0 2.14.1

# The machine that `make gpu-wheels` is for, and what it may lack of the tests' requirements.
GPU_PYTHON ?= 3.12
GPU_PLATFORMS ?= manylinux_2_28_x86_64 manylinux_2_27_x86_64 manylinux_2_24_x86_64 manylinux2014_x86_64
GPU_WHEELS := PyWavelets soundfile soxr cffi pycparser torchinfo
# Prints what pyproject.toml requires, with every extra.
REQUIREMENTS := import importlib, sys; \
	toml = importlib.import_module("tomllib" if sys.version_info >= (3, 11) else "pip._vendor.tomli"); \
	p = toml.load(open("pyproject.toml", "rb"))["project"]; \
	listed = sum(p["optional-dependencies"].values(), p["dependencies"]); \
	print(*[r for r in listed if not r.startswith(p["name"])], sep="\n")

# Independent steps run side by side, such as the C++ build and the installation of torch.
MAKEFLAGS += --jobs=2
# Many containers set this. Each process of the tests would then compile torch's Python code again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-cuda test-gpu-matrix test-torches test-lowest gpu-wheels quick-tests lint docs pictures bench sanitize sanitize-quick other-builds format clean

demo: $(VENV)/installed
	@echo "==> Running the demo"
	$(BIN)/python examples/demo.py

test: lint docs quick-tests

lint: $(VENV)/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# After the docs, whose imports leave compiled bytecode for every worker.
quick-tests: docs
	$(PYTEST) -m "not slow and not cuda"

test-slow: $(VENV)/installed $(EVERY_BUILD)/installed
	$(PYTEST) tests -m "slow and not cuda" --native-builds=$(EVERY_BUILD)/dtcwt_torch/backends

test-cuda: $(VENV)/installed $(firstword $(OLDER_TRITONS))
	$(BIN)/python $(ON_CUDA) -m "cuda and not matrix"

test-gpu-matrix: $(VENV)/installed $(OLDER_TRITONS)
	$(BIN)/python $(ON_CUDA) -m "matrix or (cuda and slow)" --simulate

# The peers are pure Python, and some have no wheel on PyPI.
gpu-wheels: | $(VENV)/pip
	rm -rf build/gpu-wheels
	$(PIP) download --quiet --no-deps --only-binary=:all: --dest build/gpu-wheels \
		--python-version $(GPU_PYTHON) $(GPU_PLATFORMS:%=--platform %) $(GPU_WHEELS)
	$(PIP) wheel --quiet --no-deps --wheel-dir build/gpu-wheels \
		$$(grep -E '^(dtcwt|murenn|pytorch_wavelets|torchwavelets|ptwt|six)\b' benchmarks/peers.txt)

# One wheel under each release of torch, in turn, since each is timed. Each takes several GB.
test-torches: build/wheel/built
	for release in $(TORCHES); do $(MAKE) test-torch-$$release || exit; done

# It runs in a folder with no source, so that Python finds only what the wheel installed.
test-torch-%: build/torch-%/installed
	rm -rf build/torch-$*/work && mkdir build/torch-$*/work
	cp -R README.md pyproject.toml benchmarks configs csrc docs examples tests build/torch-$*/work
	cd build/torch-$*/work && ../bin/python -m pytest $(PARALLEL) tests -m "not cuda and ($(or $(MARKS),not slow))"
	$(if $(filter $*,$(MOCKED_TORCHES)),cd build/torch-$*/work && ../bin/python $(ON_CUDA) -m "cuda and not matrix")
	cd build/torch-$*/work && ../bin/python -m benchmarks.threads

test-lowest: build/lowest/installed
	build/lowest/bin/python -m pytest $(PARALLEL) -m "not slow and not cuda" $(ARGS)

# Each "name>=1.2" of pyproject.toml becomes the constraint "name==1.2.*".
build/lowest/installed: $(BUILD_INPUTS)
	rm -rf $(@D) && $(LOWEST_PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet 'pip>=23.1'
	$(@D)/bin/python -c '$(REQUIREMENTS)' | sed -nE 's/>=([0-9.]+).*/==\1.*/p' > $(@D)/lowest.txt
	$(@D)/bin/python -m pip install --quiet --no-compile --constraint $(@D)/lowest.txt \
		-Ccmake.define.DTCWT_THIS_PROCESSOR=ON --editable '.[test]'
	touch $@

include tests/platforms/platforms.mk

docs: $(VENV)/installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

pictures: $(VENV)/installed
	$(BIN)/python docs/pictures.py $(ARGS)

bench: $(VENV)/peers
	$(BIN)/python -m benchmarks $(ARGS)

# These need GCC on Linux. Python leaks by design, so leaks are not reported.
SANITIZED_PYTEST = LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 $(PYTEST) --capture=sys tests --native-builds=$(<D)/dtcwt_torch/backends

sanitize: build/sanitized-all/installed $(VENV)/installed
	$(SANITIZED_PYTEST) -m kernels

sanitize-quick: build/sanitized-quick/installed $(VENV)/installed
	$(SANITIZED_PYTEST) -m "kernels and not slow"

# What test-slow, sanitize-quick and test-platforms need. Built together, they leave no core idle.
other-builds: build/sanitized-quick/installed $(EVERY_BUILD)/installed $(SYSTEMS:%=$(PLATFORMS)/%/built-$(X86_SETS))

format: $(VENV)/installed
	$(BIN)/ruff check --fix
	$(BIN)/ruff format
	$(BIN)/clang-format -i $(CPP_FILES)

clean:
	rm -rf $(VENV) build dist out

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Python 3.10 comes with a pip that has no -C.
$(VENV)/pip: | $(BIN)/python
	$(PIP) install --quiet 'pip>=23.1'
	touch $@

$(VENV)/requirements.txt: pyproject.toml | $(VENV)/pip
	@echo "==> Installing torch and the other requirements. The first time, that is several GB."
	@$(BIN)/python -c '$(REQUIREMENTS)' > $@.new
	$(PIP) install --no-compile --requirement $@.new
	mv $@.new $@

# One instruction set takes a third of the time. `make test-slow` builds the others.
$(VENV)/built: $(BUILD_INPUTS) | $(VENV)/pip
	@echo "==> Compiling the C++ kernels, which takes a few minutes."
	$(PIP) install --verbose --no-deps -Ccmake.define.DTCWT_THIS_PROCESSOR=ON --editable .
	touch $@

$(VENV)/installed: $(VENV)/requirements.txt $(VENV)/built
	touch $@

$(VENV)/peers: benchmarks/peers.txt $(VENV)/installed
	$(PIP) install --quiet --no-deps --requirement $<
	touch $@

build/wheel/built: $(BUILD_INPUTS) $(PYTHON_FILES) | $(VENV)/pip
	rm -f build/wheel/*.whl
	$(PIP) wheel --quiet --no-deps --wheel-dir build/wheel -Cbuild-dir=build/wheel/cmake .
	touch $@

# The wheel comes after torch, and must leave it in place.
.PRECIOUS: build/torch-%/installed
build/torch-%/installed: build/wheel/built
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile torch==$* torchvision==$(torchvision_$*)
	$(@D)/bin/python -m pip install --quiet --force-reinstall --no-deps build/wheel/*.whl
	$(@D)/bin/python -m pip install --quiet --no-compile "$$(ls build/wheel/*.whl)[test]"
	$(@D)/bin/python -c 'import torch; assert torch.__version__.split("+")[0] == "$*"'
	touch $@

build/triton-%: | $(VENV)/pip
	rm -rf $@.new
	$(PIP) install --quiet --no-deps --no-compile --target $@.new triton==$*
	mv $@.new $@

$(EVERY_BUILD)/installed: $(BUILD_INPUTS) | $(VENV)/pip
	rm -rf $(EVERY_BUILD)
	$(PIP) install --quiet --no-deps --target $(EVERY_BUILD) .
	touch $@

build/sanitized-%/installed: $(BUILD_INPUTS) | $(VENV)/installed
	rm -rf $(@D)
	$(PIP) install --quiet --no-deps --target $(@D) -Ccmake.define.DTCWT_SANITIZE=ON \
		-Ccmake.define.DTCWT_THIS_PROCESSOR=$(if $(filter quick,$*),ON,OFF) .
	touch $@
