# Each target sets up its own environment on first use. Needs Python 3.11 or later and a C compiler.
PYTHON ?= python3
BENCH ?= benchmarks
QUICK := tests/release tests/backtesting tests/optimization tests/kernels tests/solvers tests/core tests/forecasts \
	$(addprefix --ignore=tests/,optimization/test_multistage.py optimization/test_pairs.py backtesting/test_sweeps.py)
# setup.py knows what is out of date, by file and by flag, and takes a second to find that nothing is.
BUILD := setup.py --quiet build_ext --inplace
# $(call install,TOML KEYS) installs that list of pyproject.toml into the target's environment.
install = $(@D)/bin/python -m pip install --quiet $$($(@D)/bin/python -c 'import tomllib; \
	print(*tomllib.load(open("pyproject.toml", "rb"))$(1))')

.PHONY: extensions demo quick test safety sanitize clang aarch64 trust fuzz lint wheel installs reference bench compare clean

demo: .venv/.has-stocks
	.venv/bin/python $(BUILD)
	.venv/bin/fastport backtest --sample stocks --cost 0.001

extensions: .venv/.has-test
	.venv/bin/python $(BUILD)

quick: extensions
	OPENBLAS_NUM_THREADS=1 .venv/bin/python -m pytest -n 2 -q $(QUICK)

test: extensions
	.venv/bin/python -m pytest -n 2

safety: extensions
	THOROUGH=1 .venv/bin/python -m pytest -n 2 tests/safety

# Each builds a copy under build/, and leaves the extensions in the checkout alone.
sanitize: TESTS ?= tests
clang aarch64: TESTS ?= tests/kernels tests/safety/test_cimported.py
sanitize clang aarch64: .venv/.has-test .venv/.has-lint
	OPENBLAS_NUM_THREADS=1 bash .ci/check-native $@ $(TESTS)

trust: extensions
	OPENBLAS_NUM_THREADS=1 .venv/bin/python -m tests.trust.run

fuzz: extensions
	.venv/bin/python -m pip install --quiet atheris
	.venv/bin/python -m tests.fuzz

lint: extensions .venv/.has-lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/python -m mypy.stubtest fastport._kernels --mypy-config-file pyproject.toml \
		--allowlist .ci/stubtest-allowlist --ignore-disjoint-bases --concise
	.venv/bin/lint-imports

wheel: .venv/.has-lint
	bash .ci/check-wheel

installs: .venv/.has-lint
	bash .ci/check-installs

reference: extensions .venv/.has-lint
	.venv/bin/python -m tests.release.reference build/reference

# The peers bring many packages of their own, so they get a separate environment.
bench: .venv-bench/.has-bench
	.venv-bench/bin/python $(BUILD)
	.venv-bench/bin/python -m pytest $(BENCH) -q --benchmark-quiet --benchmark-autosave

compare:
	cd .benchmarks && ../.venv-bench/bin/pytest-benchmark --storage . compare $(RUNS) --columns median --group-by name

clean:
	rm -rf .venv .venv-bench build dist *.egg-info fastport/*.so fastport/_kernels/*.so

.venv/pyvenv.cfg .venv-bench/pyvenv.cfg:
	$(PYTHON) -m venv $(@D)

.venv/.has-tools .venv-bench/.has-tools: %/.has-tools: pyproject.toml | %/pyvenv.cfg
	$(call install,["build-system"]["requires"])
	touch $@

# Without isolation, pip's build and the later ones share their tools, and so their objects.
.venv/.has-stocks .venv/.has-test: .venv/.has-tools
.venv-bench/.has-bench: .venv-bench/.has-tools
.venv/.has-stocks .venv/.has-test .venv-bench/.has-bench:
	$(@D)/bin/python -m pip install --quiet --no-build-isolation --editable '.[$(@F:.has-%=%)]'
	touch $@

.venv/.has-lint: .venv/.has-tools
	$(call install,["project"]["optional-dependencies"]["lint"])
	touch $@
