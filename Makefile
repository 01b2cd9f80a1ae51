PYTHON ?= python3
PYTHONS ?= python3.11 python3.13
BIN := .venv/bin

.PHONY: demo test test-long hardware docs lint packaging install

demo: install  ## Train, benchmark, compare thruster models, and write a report
	$(BIN)/bandit-gym demo

# Many tests start a Python of their own, which takes seconds longer without bytecode.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

test: install
	$(PYTEST) -m 'not long'

test-long: install  ## Run the tutorials, the examples and the other end-to-end tests
	$(PYTEST) -m long

hardware: install  ## Check the controller in MuJoCo, on real poses, through ROS 2 and on a microcontroller
	$(BIN)/python hardware/run_checks.py

docs: install  ## Build the manual as a site, in docs/_build
	$(BIN)/sphinx-build -q --fail-on-warning --keep-going docs docs/_build

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

packaging: install  ## Install the last commit as a wheel, an sdist and a git URL, and try each
	$(BIN)/python scripts/check_packaging.py $(PYTHONS)

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13) and "Bandit Gym needs Python 3.11 to 3.13. Name one, as in: make demo PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --no-compile --constraint constraints.txt --editable '.[all,dev]'
	touch $@
