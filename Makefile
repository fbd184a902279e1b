PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test trials lint bench check-install check-dashboards check-lowest check-windows clean

demo: .venv/.demo
	$(BIN)/t90daq demo $(ARGS)

# More workers than cores: most of the long tests wait on sockets and other processes.
test: .venv/.test
	$(BIN)/pytest -q -n 4 --dist worksteal $(ARGS)

trials: .venv/.test
	$(BIN)/pytest -q -s -m trial --timeout 0 $(ARGS)

lint: .venv/.test .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports

bench: .venv/.test .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

check-install: $(BIN)/python
	$(BIN)/python -m checks.install

check-dashboards: .venv/.test
	$(BIN)/python -m checks.dashboards $(ARGS)

check-lowest: .venv/.check
	$(BIN)/python -m checks.lowest -n 2 --dist worksteal $(ARGS)

check-windows: .venv/.test .venv/.check
	$(BIN)/python -m checks.windows $(ARGS)

clean:
	rm -rf .venv dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra of pyproject.toml, so that the demo installs only what it needs.
.venv/.%: pyproject.toml | $(BIN)/python
	@echo "Installing into .venv; the first time, this takes a minute or two."
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
