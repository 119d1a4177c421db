# Every target sets up what it needs in $(VENV). docs/development.md describes them.
PYTHON ?= python3
VENV ?= .venv
BUILD ?= build
WERROR ?= OFF
TORCH ?= torch
SANITIZERS ?= address,undefined thread
PROBLEMS ?= 200
WORKERS ?= auto
ISA ?= $(shell grep -qs avx512vl /proc/cpuinfo && echo avx512 || (grep -qs avx2 /proc/cpuinfo && echo avx2) || echo baseline)

BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
# Or each of the tests' many processes would compile the package again.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := pytest --numprocesses=$(WORKERS) --dist=worksteal
PIP := pip install --quiet --disable-pip-version-check
CORE := pyproject.toml CMakeLists.txt matlab/cfmimo_solve.m $(wildcard cmake/*) $(shell find src -type f)
CPP := $(shell find src examples tests -name '*.[ch]pp')
EXAMPLES := examples/cpp $(wildcard tests/release/*/cpp)
# Prints the requirements at a place in pyproject.toml.
REQUIRED = python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))$(1), sep='\n')"
CMAKE := cmake -G Ninja -DCFCORE_WERROR=$(WERROR) --log-level=WARNING

.PHONY: demo test test-lowest lint format docs bench bench-once bench-compare bench-plot soak test-sionna \
        wheels test-wheels lint-scripts check-macos test-cpp build-cpp test-aarch64 sanitize clean

# The demo imports little of what it installs, so compiling all of that to bytecode would be wasted.
demo: PIP += --no-compile
demo: $(VENV)/.runnable
	$(PIP) matplotlib
	cfmimo demo

test: $(VENV)/.testable
	$(PYTEST)

# An environment of its own, with every dependency at the lowest version that pyproject.toml allows.
test-lowest: $(VENV)/.tools
	python -m venv --clear $(BUILD)/lowest
	python tests/tooling/lowest_versions.py > $(BUILD)/lowest/pins.txt
	$(BUILD)/lowest/bin/$(PIP) -r $(BUILD)/lowest/pins.txt .
	PATH=$(abspath $(BUILD))/lowest/bin:$$PATH $(PYTEST)

lint: $(VENV)/.testable
	ruff check .
	ruff format --check .
	mypy
	clang-format --dry-run --Werror $(CPP)

lint-scripts:
	micromamba create --quiet --yes --override-channels -c conda-forge -p $(abspath $(BUILD))/linters actionlint shellcheck
	export PATH=$(abspath $(BUILD))/linters/bin:$$PATH; actionlint .github/workflows/*.yml && shellcheck -x .ci/run wheels/*.sh tests/tooling/*.sh

check-macos: $(VENV)/.tools
	$(PIP) $$($(call REQUIRED,['dependency-groups']['macos']))
	tests/tooling/check_macos.sh

format: $(VENV)/.testable
	ruff format .
	clang-format -i $(CPP)

docs: $(VENV)/.tools
	$(PIP) $$($(call REQUIRED,['dependency-groups']['docs']))
	mkdocs build --strict --site-dir $(BUILD)/site
	@echo "Open $(BUILD)/site/index.html"

bench: $(VENV)/.testable
	pytest bench --benchmark-autosave --benchmark-quiet --tb=line $(if $(AGAINST),--against=$(AGAINST))

bench-once: $(VENV)/.testable
	pytest bench --benchmark-disable --quiet

bench-compare: $(VENV)/.tools
	python bench/compare.py $(OLD) $(NEW)

bench-plot: $(VENV)/.testable
	PYTHONPATH=tests/support python bench/time_to_accuracy.py docs/figures/time-to-accuracy.png
	python bench/scaling.py docs/figures/scaling.png

soak: $(VENV)/.installed
	python tests/support/soak.py 100000
	python tests/support/soak_sinr.py 20000
	python tests/support/soak_network.py 5000
	python tests/support/soak_maximize.py 10000
	python tests/support/soak_rates.py 5000
	python tests/support/soak_optima.py 1000

test-sionna: $(VENV)/.testable
	$(PIP) '$(TORCH)' $$($(call REQUIRED,['project']['optional-dependencies']['sionna']))
	python -c 'import sionna.phy'
	pytest tests/sionna_block tests/sensitivity tests/release/test_release_interface.py tests/exact/test_solve_batch.py \
	  tests/channels/test_channel_forms.py tests/manual/test_docstrings.py

wheels:
	BUILD=$(BUILD) WERROR=$(WERROR) wheels/build.sh

test-wheels:
	BUILD=$(BUILD) wheels/test.sh

test-cpp: build-cpp $(VENV)/.testable
	$(BUILD)/cpp/stress 40
	$(BUILD)/cpp/passes
	$(BUILD)/cpp/hessians
	$(BUILD)/cpp/allocations
	CFCORE_QUADRATIC=$(abspath $(BUILD))/cpp/quadratic pytest tests/cpp --quiet
	set -e; for example in $(EXAMPLES:%=$(BUILD)/%/*_example); do $$example; done

# One build of the core serves the tests and, once installed, today's examples and those of the releases.
build-cpp: $(VENV)/.tools
	$(CMAKE) -S tests/cpp -B $(BUILD)/cpp -DCMAKE_BUILD_TYPE=Release -DCMAKE_INSTALL_PREFIX=$(abspath $(BUILD))/prefix
	cmake --build $(BUILD)/cpp --target quadratic passes hessians allocations install
	set -e; for folder in $(EXAMPLES); do \
	  cmake -G Ninja -S $$folder -B $(BUILD)/$$folder -DCMAKE_PREFIX_PATH=$(abspath $(BUILD))/prefix; \
	  cmake --build $(BUILD)/$$folder; \
	done

test-aarch64: $(VENV)/.tools
	$(CMAKE) -S tests/cpp -B $(BUILD)/aarch64 -DCMAKE_BUILD_TYPE=Release -DCMAKE_SYSTEM_NAME=Linux \
	  -DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++
	cmake --build $(BUILD)/aarch64
	qemu-aarch64 -L /usr/aarch64-linux-gnu $(BUILD)/aarch64/stress 30

# The build type is none of CMake's own, which keeps Eigen's assertions on.
sanitize: $(VENV)/.tools
	set -e; for checks in $(SANITIZERS); do \
	  folder=$(BUILD)/sanitize-$${checks%,*}; \
	  $(CMAKE) -S tests/cpp -B $$folder -DCMAKE_BUILD_TYPE=Checked \
	    -DCFCORE_ISA=$(ISA) \
	    -DCMAKE_CXX_FLAGS="-O1 -g1 -D_GLIBCXX_ASSERTIONS -fsanitize=$$checks -fno-sanitize-recover=all"; \
	  cmake --build $$folder; \
	  $$folder/stress $(PROBLEMS); \
	done

clean:
	rm -rf $(VENV) $(BUILD) dist

$(VENV)/.tools: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(call REQUIRED,['build-system']['requires']) > $@.txt
	$(PIP) -r $@.txt cmake ninja
	touch $@

# Editable, and built in a lasting folder: only a change to the C++ compiles anything.
INSTALL = $(PIP) --no-build-isolation -Cbuild-dir=$(BUILD)/python -Ccmake.define.CFCORE_WERROR=$(WERROR) --editable .

# For this processor only, which is all that the demo needs.
$(VENV)/.runnable: $(VENV)/.tools $(CORE)
	@echo "Installing, and compiling for this processor: a little over a minute on two cores, the first time."
	rm -f $(VENV)/.installed
	$(INSTALL) -Ccmake.define.CFCORE_ISAS=$(ISA)
	touch $@

$(VENV)/.installed: $(VENV)/.tools $(CORE)
	@echo "Compiling for every instruction set: about two minutes on two cores, the first time."
	$(INSTALL) -Ccmake.define.CFCORE_ISAS=
	touch $@ $(VENV)/.runnable

$(VENV)/.testable: $(VENV)/.installed
	$(call REQUIRED,['project']['optional-dependencies']['test']) > $@.txt
	$(call REQUIRED,['dependency-groups']['lint']) >> $@.txt
	$(PIP) -r $@.txt
	touch $@
