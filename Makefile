# Each target sets up what it needs in a local virtual environment.
# ARGS goes to the command, as in `make bench ARGS=--write`.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FLOORS ?= .venv-floors
PARALLEL ?= --numprocesses auto --maxprocesses 4
QUICK := $(patsubst %,tests/test_%.py,cases check_kkt constraints discretised habits keep_feasible \
	interior_point large ldl maxtime osqp over_interface released sparse_programs)
PERTURB ?= 1

.PHONY: test perturbed lint floors demo bench reliability papers

# The tests share out the cores, so BLAS threads would only contend for them.
test perturbed floors: export OPENBLAS_NUM_THREADS = 1

test: $(VENV)/.test-installed
	$(BIN)/python -m pytest $(PARALLEL) $(ARGS)

# The same tests under another rounding, as in `make perturbed PERTURB=2`.
perturbed: $(VENV)/.test-installed
	$(BIN)/python -m pytest $(PARALLEL) --perturb $(PERTURB) $(ARGS)

# mypy follows the package's imports of matplotlib, which the test extra installs.
lint: $(VENV)/.lint-installed $(VENV)/.test-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Each dependency at the oldest version that setup.cfg allows, in an environment of its own.
floors: $(FLOORS)/.installed
	$(FLOORS)/bin/python -m pytest $(PARALLEL) $(QUICK) $(ARGS)

demo: $(VENV)/.installed
	$(BIN)/python examples/lowpass_demo.py

bench: $(VENV)/.bench-installed
	$(BIN)/python -m benchmarks.speed $(ARGS)

reliability: $(VENV)/.installed
	$(BIN)/python -m benchmarks.reliability $(ARGS)

papers: $(VENV)/.installed
	$(BIN)/python -m benchmarks.papers $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(FLOORS)/.installed: setup.cfg
	$(PYTHON) -m venv $(FLOORS)
	$(FLOORS)/bin/python -m pip install --quiet --disable-pip-version-check pytest pytest-xdist hypothesis \
		$$(sed -n 's/^ *\([a-z]*\)>=\([0-9.]*\)$$/\1==\2/p' setup.cfg)
	touch $@

$(VENV)/.installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.%-installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
