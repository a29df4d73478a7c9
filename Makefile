# Every target does its own set-up. PYTHON names the interpreter for a new .venv.
PYTHON ?= python3
BIN := .venv/bin
export PYTHON

.PHONY: demo test lint docs bench bench-quick test-installs

demo: .venv/.user
	$(BIN)/spmort demo

# The workers fill the cores, so each has one thread but for the `threaded` tests, whose idle threads must not spin.
# Bytecode is kept even where the environment forbids it, since every worker and subprocess would compile it again.
test: .venv/.developer
	OPENBLAS_NUM_THREADS=1 OPENBLAS_THREAD_TIMEOUT=4 PYTHONDONTWRITEBYTECODE= \
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy spmort

docs: .venv/.developer
	$(BIN)/mkdocs build --strict --quiet

bench: .venv/.developer
	$(BIN)/python -m bench $(NAMES)

bench-quick: .venv/.developer
	$(BIN)/python -m bench --quick $(NAMES)

test-installs: .venv/.developer
	bash scripts/test-installs.sh $(NAMES)

.venv/.user: setup.cfg
	bash scripts/setup.sh geo,excel,parquet
	@touch $@

.venv/.developer: setup.cfg
	bash scripts/setup.sh dev
	@touch $@ .venv/.user
