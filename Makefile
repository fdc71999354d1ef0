# Each target sets up what it needs in a virtual environment. See docs/development.md.

PYTHON ?= python3
VENV ?= .venv
TESTS ?= tests
JOBS ?= auto
WORKERS ?= 2
DURATION ?= 300
OUT ?= results/count

BIN := $(abspath $(VENV))/bin
QUIET := --disable-pip-version-check --quiet
PIP := "$(BIN)/python" -m pip $(QUIET)
KERNELS := $(wildcard $(addprefix mmfbo/_kernels/,*.pyx *.pxi */*.pxi */*.h))
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
SANITIZED := build/sanitize
OLDEST := build/oldest

# Copy the checkout, without what was built, to a new folder.
copy_to = rm -rf $(1) && mkdir -p $(1) && \
	tar -c --exclude='*.so' --exclude=__pycache__ .ci benchmarks docs examples mmfbo tests \
		*.md CITATION.cff LICENSE Makefile MANIFEST.in asv.conf.json pyproject.toml setup.py | tar -x -C $(1)

.PHONY: help requirements build demo test lint docs bench-check peers simulators count speed kills fuzz wheel \
	install-check aarch64 sanitize oldest xopt clean
.PRECIOUS: $(VENV)/.needs-%

help:
	@sed -n 's/^\([a-z0-9-]*\):.*## /\1:/p' Makefile | awk -F: '{printf "make %-14s %s\n", $$1, $$2}'

requirements: $(foreach list,core plot test lint docs wheel,$(VENV)/.needs-$(list)) ## install all that the checks need

build: $(VENV)/.built ## compile the kernels in place

demo: build ## match a mass-spring-damper to a target
	@"$(BIN)/mmfbo" demo

test: build $(VENV)/.needs-test ## run the tests
	$(ONE_THREAD) "$(BIN)/python" -m pytest -q -n $(JOBS) $(TESTS)

lint: $(VENV)/.needs-core $(VENV)/.needs-plot $(VENV)/.needs-lint ## run the linters and the type checker
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	PATH="$(BIN):$$PATH" cython-lint $(filter %.pyx %.pxi,$(KERNELS))
	"$(BIN)/lint-imports" --no-cache
	"$(BIN)/mypy"

docs: build $(VENV)/.needs-plot $(VENV)/.needs-docs ## build the manual in build/site; a warning is an error
	"$(BIN)/python" -m sphinx --quiet --fail-on-warning --builder html docs build/site

bench-check: build $(VENV)/.needs-test ## run every benchmark once, untimed
	$(ONE_THREAD) "$(BIN)/python" -m pytest -q benchmarks
	$(ONE_THREAD) "$(BIN)/python" -m benchmarks speed --smoke
	test -f ~/.asv-machine.json || "$(BIN)/asv" machine --yes
	$(ONE_THREAD) "$(BIN)/asv" run --python=same --quick --dry-run --show-stderr -b track_lbfgs

peers: $(VENV)/.needs-peers ## install the optimisers that the benchmarks compare with

# AutoEq's own pins would replace NumPy and SciPy.
simulators: $(VENV)/.needs-simulators ## install other people's simulators, for the benchmarks
	$(PIP) install --no-deps autoeq

count: build peers $(VENV)/.needs-plot ## count evaluations beside the peers; DATA names the measurements
	$(ONE_THREAD) "$(BIN)/python" -m benchmarks count --out "$(OUT)" $(if $(DATA),--data "$(DATA)") \
		--workers $(WORKERS) --profile "$(OUT)/profile.png"

kills: build ## kill runs at random moments, and check that nothing is lost
	$(ONE_THREAD) "$(BIN)/python" -m benchmarks kills

fuzz: build $(VENV)/.needs-test ## feed damaged files to the readers, then combine features at random, each for DURATION seconds
	$(ONE_THREAD) "$(BIN)/python" tests/fuzz.py --seconds $(DURATION)
	$(ONE_THREAD) "$(BIN)/python" tests/combinations.py --seconds $(DURATION)

speed: build $(VENV)/.needs-test ## print the speed table, beside the installed peers
	"$(BIN)/python" -m benchmarks speed

wheel: $(VENV)/.needs-wheel ## build a manylinux wheel in dist, and run it without a compiler
	"$(BIN)/python" .ci/install_check.py wheel

install-check: wheel ## that, and run the demo from the last commit's git URL
	"$(BIN)/python" .ci/install_check.py git

aarch64: $(VENV)/.needs-build ## cross-compile the kernels for NEON, and test them under qemu
	.ci/aarch64 "$(BIN)/python"

# Python itself is not built with the sanitizer, so its runtime is preloaded, and with it the C++
# library whose exceptions it intercepts. Python frees little at exit, so leaks are not sought.
sanitize: $(VENV)/.needs-core $(VENV)/.needs-build $(VENV)/.needs-test ## test a bounds-checked build under AddressSanitizer
	$(call copy_to,$(SANITIZED))
	cd $(SANITIZED) && MMFBO_CHECKED=1 "$(BIN)/python" setup.py --quiet build_ext --inplace
	cd $(SANITIZED) && $(ONE_THREAD) PYTHONPATH="$$PWD" \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
		"$(BIN)/python" -m pytest -q -n $(JOBS) --capture=sys $(TESTS)

# One call of pip installs every list, so that it chooses the other libraries to suit the old ones.
oldest: $(VENV)/.created ## build and test a copy on the least versions that pyproject.toml allows
	$(call copy_to,$(OLDEST))
	cd $(OLDEST) && "$(BIN)/python" -m venv .venv
	cd $(OLDEST) && .venv/bin/python .ci/requirements.py --oldest build core test > .venv/oldest.txt
	cd $(OLDEST) && .venv/bin/python -m pip $(QUIET) install -r .venv/oldest.txt
	cd $(OLDEST) && .venv/bin/python -m pip $(QUIET) install --no-deps --no-build-isolation --editable .
	cd $(OLDEST) && $(ONE_THREAD) PYTHONPATH="$$PWD" .venv/bin/python -m pytest -q -n $(JOBS) $(TESTS)

xopt: build $(VENV)/.needs-test $(VENV)/.needs-xopt ## install Xopt, which brings PyTorch, and test the generator under it
	$(ONE_THREAD) "$(BIN)/python" -m pytest -q tests/test_xopt.py

clean: ## remove what was built, but keep the environment
	rm -rf build dist mmfbo.egg-info mmfbo/_kernels/*.so $(VENV)/.built

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
		echo "mmfbo needs Python 3.11 or later; name one, as in: make PYTHON=python3.12 demo"; exit 1; }
	$(PYTHON) -m venv $(VENV)
	@touch $@

# Not `pip install -e .[extra]`, which would compile the kernels again for each extra.
$(VENV)/.needs-%: pyproject.toml $(VENV)/.created
	@echo "Installing the $* requirements"
	@"$(BIN)/python" .ci/requirements.py $* > $@.txt
	@$(PIP) install -r $@.txt
	@mv $@.txt $@ && touch $@

$(VENV)/.built: setup.py $(KERNELS) $(VENV)/.needs-core
	@echo "Compiling the kernels, which takes two or three minutes"
	@$(PIP) install --no-deps --editable .
	@touch $@
