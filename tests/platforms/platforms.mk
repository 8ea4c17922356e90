# `make test-platforms`: pip builds the kernels for other systems, and each runs under its own Python.
PLATFORMS := build/platforms
SYSTEMS := windows clang aarch64
# The instruction sets that are built, and run if this processor can, with Clang and for Windows.
export X86_SETS ?= baseline,avx2,avx512

# Each tool, with the Debian package that has it.
TOOLS := aarch64-linux-gnu-g++=g++-aarch64-linux-gnu qemu-aarch64=qemu-user clang++=clang \
	x86_64-w64-mingw32-g++-posix=g++-mingw-w64-x86-64-posix wine=wine

conda_clang := linux-64
conda_aarch64 := linux-aarch64
conda_windows := win-64
wheels_clang := manylinux2014_x86_64
wheels_aarch64 := manylinux2014_aarch64
wheels_windows := win_amd64
packages_clang := lib/python3.12/site-packages
packages_aarch64 := lib/python3.12/site-packages
packages_windows := Lib/site-packages

target_python = $(abspath $(PLATFORMS)/python-$*)
defines_clang = CMAKE_CXX_COMPILER=clang++ DTCWT_WARNINGS_AS_ERRORS=ON
defines_aarch64 = CMAKE_SYSTEM_NAME=Linux CMAKE_SYSTEM_PROCESSOR=aarch64 \
	CMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ Python_INCLUDE_DIR=$(target_python)/include/python3.12
defines_windows = CMAKE_SYSTEM_NAME=Windows CMAKE_SYSTEM_PROCESSOR=AMD64 \
	CMAKE_CXX_COMPILER=x86_64-w64-mingw32-g++-posix Python_INCLUDE_DIR=$(target_python)/include \
	Python_LIBRARY=$(target_python)/libs/python312.lib Python_SABI_LIBRARY=$(target_python)/libs/python3.lib

.PHONY: test-platforms platform-tools
.PRECIOUS: $(PLATFORMS)/python-%/made

test-platforms: $(SYSTEMS:%=$(PLATFORMS)/%/built-$(X86_SETS)) $(VENV)/installed
	$(PYTEST) tests/platforms --platforms -rP

platform-tools:
	@missing=; for pair in $(TOOLS); do \
		command -v "$${pair%=*}" > /dev/null || missing="$$missing $${pair#*=}"; done; \
	test -z "$$missing" || { echo "Tools are missing. On Debian: apt-get install$$missing"; exit 1; }
	@command -v micromamba > /dev/null || { echo "micromamba is missing, which fetches each system's" \
		"Python. See https://mamba.readthedocs.io/en/latest/installation/micromamba-installation.html"; exit 1; }

# NumPy 2 crashes under Wine.
$(PLATFORMS)/python-%/made: | platform-tools $(BIN)/python
	rm -rf $(@D)
	micromamba create --quiet --yes --prefix $(target_python) --platform $(conda_$*) \
		--override-channels --channel conda-forge python=3.12 $(if $(filter clang,$*),pip)
	$(PIP) install --quiet --no-compile --only-binary=:all: --python-version 3.12 \
		--platform $(wheels_$*) --target $(@D)/$(packages_$*) numpy==1.26.4
	touch $@

# If CMake fails, pip installs the Python code alone, so the last step looks for a module.
$(PLATFORMS)/%/built-$(X86_SETS): $(BUILD_INPUTS) $(PLATFORMS)/python-%/made $(PLATFORMS)/python-clang/made
	rm -rf $(@D)
	$(PLATFORMS)/python-clang/bin/python -m pip install --verbose --no-deps --no-compile --target $(@D) \
		$(addprefix -Ccmake.define.,$(defines_$*) DTCWT_X86_SETS=$(X86_SETS)) . > $(@D).log 2>&1 || true
	@ls $(@D)/dtcwt_torch/backends | grep -E '^_native_.*\.(so|pyd)$$' || { cat $(@D).log; exit 1; }
	touch $@
