PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs bench install-check

.venv/.package: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.ready: .venv/.package
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: .venv/.package
	$(BIN)/scenario-sim run scenarios/nine-walkers.toml --out runs/demo --overwrite
	$(BIN)/scenario-sim report runs/demo --out runs/demo.html

# DeepMIMO needs an older NumPy, so the test of its export runs it in an environment of its own.
.venv/deepmimo/.ready: .venv/.ready
	$(PYTHON) -m venv .venv/deepmimo
	.venv/deepmimo/bin/python -m pip install --quiet "deepmimo>=4.0.5,<4.1"
	touch $@

# Many tests start a process, which would compile the source again where Python may not keep its bytecode.
test: .venv/.ready
	$(BIN)/python -m compileall -q scenario_sim
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: .venv/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.ready
	$(BIN)/mkdocs build

# The baselines have an environment of their own, so that PyTorch never reaches the tests.
.venv/bench/.ready: .venv/.ready
	$(PYTHON) -m venv .venv/bench
	.venv/bench/bin/python -m pip install --quiet torch==2.13.0
	.venv/bench/bin/python -m pip install --quiet --editable ".[bench]"
	touch $@

bench: .venv/bench/.ready
	BENCH_PYTHON=.venv/bench/bin/python $(BIN)/python -m tools.bench

install-check: .venv/.ready
	$(BIN)/python tools/check_install.py
