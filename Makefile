PYTHON ?= python3
PORT ?= 8000
BENCHMARKS ?= calls service booking_policies booking_options theatre theatre_desk clinic_day \
	imports load
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

# The tests start many processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint check bench format

demo: .venv/.installed
	$(BIN)/slotcall demo --port $(PORT)

test: .venv/.installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 $(if $(ALL),,-m "not servers") $(ARGS)
	$(if $(ALL),,@echo "Left out: tests that need PostgreSQL, Redis or Chromium. ALL=1 runs them too.")

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	folder=$$(mktemp -d) && trap 'rm -r "$$folder"' EXIT \
		&& export SLOTCALL_DATABASE_URL="sqlite:///$$folder/check.db" \
		&& $(BIN)/slotcall migrate && $(BIN)/alembic check

check: lint
	.ci/installed-demo
	$(MAKE) test ALL=1 ARGS=--no-skips

bench: .venv/.installed-dev
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done

format: .venv/.installed-dev
	$(BIN)/ruff check --fix --quiet --exit-zero .
	$(BIN)/ruff format .

.venv/.installed: pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("Slotcall needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	@echo "Installing into .venv. The first time, this takes a minute."
	$(PYTHON) -m venv .venv
	$(INSTALL) --requirement requirements.txt --editable .
	@touch $@

.venv/.installed-dev: .venv/.installed requirements-dev.txt
	$(INSTALL) --requirement requirements-dev.txt
	@touch $@
