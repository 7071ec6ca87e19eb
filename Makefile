PYTHON ?= python3
PORT ?= 8000
BENCHMARKS ?= rolling calls service booking_policies booking_options theatre theatre_lists theatre_desk \
	clinic_day imports link load search
KERNELS := $(addprefix .venv/.compiled-,combinations theatre clinic_day)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# Beside the tests, this gets the time that they spend waiting.
WHEN_IDLE := nice -n 19

# The tests start many processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint installed-demo check bench screenshot format

demo: .venv/.installed
	$(BIN)/slotcall demo --port $(PORT)

test: .venv/.installed-dev
	@$(MAKE) --silent --jobs $(KERNELS)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal \
		$(if $(ALL),,-m "not servers and not slow") $(ARGS)
	$(if $(ALL),,@echo "Left out: slow tests, and those that need PostgreSQL, Redis, a server or Chromium. ALL=1 runs them too.")

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(WHEN_IDLE) $(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	folder=$$(mktemp -d) && trap 'rm -r "$$folder"' EXIT \
		&& export SLOTCALL_DATABASE_URL="sqlite:///$$folder/check.db" \
		&& $(BIN)/slotcall migrate && $(BIN)/alembic check

installed-demo: .venv/.installed-dev
	.ci/installed-demo

check: .venv/.installed-dev
	$(MAKE) --jobs lint installed-demo test ALL=1 ARGS=--no-skips

bench: .venv/.installed-dev
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done

screenshot: .venv/.installed-dev
	$(BIN)/python -m docs.screenshot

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

# Once, not in each test process.
.SECONDEXPANSION:
.venv/.compiled-%: .venv/.installed slotcall/engines/compiled.py slotcall/engines/kernel_cache.py \
		$$(wildcard slotcall/engines/$$*/*.py slotcall/engines/$$*/*/*.py)
	@echo "Compiling the $* engine."
	@$(BIN)/python -c "from slotcall.engines.$* import warm_up; warm_up()"
	@touch $@
