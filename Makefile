PYTHON ?= python3
CUDA ?= 12
BIN := .venv/bin
CUPY := "cupy-cuda12x>=14.3; sys_platform == 'linux'"

.PHONY: demo test test-slow lint docs floors platforms bench kernels mutants gpu

demo: .venv/.base
	@mkdir -p build
	$(BIN)/gpualign distances examples/globins7.fasta --identity
	$(BIN)/gpualign distances examples/proteins800.fasta.gz --denominator longest \
		-o build/distances.tsv
	@echo "The distances of 800 proteins are in build/distances.tsv"

test: .venv/.dev
	$(BIN)/python -m pytest -q -n auto --dist worksteal -m 'not slow'

test-slow: .venv/.dev
	$(BIN)/python -m pytest -q -n auto --dist worksteal -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/python -m sphinx -q -W --keep-going -E -d build/doctrees docs build/docs
	@echo "The manual is in build/docs/index.html"

# The released program, the main job and stores, at the lowest allowed version of every dependency.
floors: .venv-floors/.installed
	NUMBA_CACHE_DIR=$(CURDIR)/build/floors .venv-floors/bin/python -m pytest -q -n auto --dist worksteal \
		-k 'not on_the_device' \
		tests/release tests/test_main_job.py tests/stores/test_store.py tests/cli/test_usage.py \
		tests/test_docs.py

# The built wheel on AArch64 under qemu and on Windows under wine, beside this machine's results.
PLATFORMS ?= aarch64 windows
THERE := build/platforms
platforms: .venv/.dev
	rm -rf $(THERE)/wheel
	$(BIN)/python -m build --wheel --no-isolation --outdir $(THERE)/wheel . >/dev/null
	$(BIN)/python tests/platforms/jobs.py examples >$(THERE)/here.txt
	$(MAKE) -j $(PLATFORMS:%=on-%)

# Under wine, all three standard streams must be pipes.
on-%: SHELL := bash -o pipefail
on-%:
	PYTHON=$(BIN)/python tests/platforms/$*.sh $(THERE)/$* $(THERE)/wheel/*.whl
	{ : | $(THERE)/$*/python tests/platforms/jobs.py examples | tr -d '\r' >$(THERE)/$*.txt; } 2>&1 | cat
	diff $(THERE)/here.txt $(THERE)/$*.txt

bench: .venv/.dev
	$(BIN)/python -m bench

# Compile every kernel variant for every architecture, with NVRTC 12 and 13.
kernels: .venv/.dev
	$(BIN)/python -m bench.sass --all

# Break each operator of the CUDA kernels in turn, and run real jobs on the emulator.
mutants: .venv/.dev
	$(BIN)/python -m tests.mutants

# Test and benchmark on a real GPU. It has its own environment, since CuPy's builds exclude each other.
gpu:
	$(PYTHON) -m venv .venv-cuda$(CUDA)
	.venv-cuda$(CUDA)/bin/pip install -q -e ".[cuda$(CUDA)]" pytest parasail pyopal
	.venv-cuda$(CUDA)/bin/gpualign doctor
	TEST_ON_GPU=1 .venv-cuda$(CUDA)/bin/python -m pytest -q -m gpu \
		tests/backends/test_conformance.py tests/test_aligner.py tests/identity/test_options.py \
		tests/engine/test_pruning.py
	.venv-cuda$(CUDA)/bin/python -m bench --device cuda

.venv-floors/.installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-floors
	$(PYTHON) tests/floors.py > .venv-floors/requirements.txt
	.venv-floors/bin/python -m pip install -q --no-compile -r .venv-floors/requirements.txt \
		-e . pytest pytest-xdist pandas scikit-bio
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

# The tests run the real CuPy over a mock driver.
.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[dev]" $(CUPY)
	@touch $@ .venv/.base
