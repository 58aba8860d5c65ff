# Each target sets up its own environment on first use. Needs Python 3.11 or later and a C compiler.
PYTHON ?= python3
BENCH ?= benchmarks
BUILD_INPUTS := pyproject.toml setup.py $(wildcard csrc/* fastport/*.pxd fastport/_kernels/*.pxd)

.PHONY: demo test safety sanitize clang aarch64 trust fuzz lint wheel installs reference bench compare clean

demo: .venv/.has-stocks
	.venv/bin/fastport backtest --sample stocks --cost 0.001

test: .venv/.has-test
	.venv/bin/python -m pytest -n 2

safety: .venv/.has-test
	THOROUGH=1 .venv/bin/python -m pytest -n 2 tests/safety

# Each builds a copy under build/, and leaves the extensions in the checkout alone.
sanitize: TESTS ?= tests
clang aarch64: TESTS ?= tests/kernels tests/safety/test_cimported.py
sanitize clang aarch64: .venv/.has-test .venv/.has-lint
	OPENBLAS_NUM_THREADS=1 bash .ci/check-native $@ $(TESTS)

trust: .venv/.has-test
	OPENBLAS_NUM_THREADS=1 .venv/bin/python -m tests.trust.run

fuzz: .venv/.has-test
	.venv/bin/python -m pip install --quiet atheris
	.venv/bin/python -m tests.fuzz

lint: .venv/.has-test .venv/.has-lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/python -m mypy.stubtest fastport._kernels --mypy-config-file pyproject.toml \
		--allowlist .ci/stubtest-allowlist --ignore-disjoint-bases --concise
	.venv/bin/lint-imports

wheel: .venv/.has-test .venv/.has-lint
	bash .ci/check-wheel

installs: .venv/.has-lint
	bash .ci/check-installs

reference: .venv/.has-test .venv/.has-lint
	.venv/bin/pdoc fastport --docformat numpy --no-show-source --output-directory build/reference

# The peers bring many packages of their own, so they get a separate environment.
bench: .venv-bench/.has-bench
	.venv-bench/bin/python -m pytest $(BENCH) -q --benchmark-quiet --benchmark-autosave

compare:
	cd .benchmarks && ../.venv-bench/bin/pytest-benchmark --storage . compare $(RUNS) --columns median --group-by name

clean:
	rm -rf .venv .venv-bench build dist *.egg-info fastport/*.so fastport/_kernels/*.so

.venv/pyvenv.cfg .venv-bench/pyvenv.cfg:
	$(PYTHON) -m venv $(@D)

.venv/.has-stocks .venv/.has-test: $(BUILD_INPUTS) | .venv/pyvenv.cfg
	.venv/bin/python -m pip install --quiet --editable '.[$(@F:.has-%=%)]'
	touch $@

.venv/.has-lint: pyproject.toml | .venv/pyvenv.cfg
	.venv/bin/python -m pip install --quiet $$(.venv/bin/python -c 'import tomllib; \
		print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["lint"])')
	touch $@

.venv-bench/.has-bench: $(BUILD_INPUTS) | .venv-bench/pyvenv.cfg
	.venv-bench/bin/python -m pip install --quiet --editable '.[bench]'
	touch $@
