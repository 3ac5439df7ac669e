PYTHON ?= python3
BIN := .venv/bin
# Two processes with one BLAS thread each are quicker than threads on such small matrices.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: run test slow-test lint docs package-test lowest-test bench clean

run: .venv/.installed
	$(BIN)/setka sweep -o out/sweep

test: .venv/.installed-dev
	$(PYTEST) -m "not slow"

slow-test: .venv/.installed-dev
	$(PYTEST) -m slow
	$(PYTEST) -m "not slow" --interpret --ignore tests/workbench

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict setka
	$(BIN)/lint-imports

package-test: .venv/.installed
	bash .ci/package-test $(BIN)/python

lowest-test: .venv/.installed-dev
	bash .ci/lowest-test $(PYTHON)

docs: .venv/.installed-dev
	$(BIN)/pdoc setka --docformat google --no-show-source -o out/api

bench: .venv/.installed
	$(BIN)/pip install -q -e '.[peers]'
	$(BIN)/python -m benchmarks.run -o out/bench

clean:
	rm -rf out build dist
	find setka tests benchmarks -name __pycache__ -prune -exec rm -r {} +

.venv/.installed: pyproject.toml .ci/setup
	bash .ci/setup engine $(PYTHON)
	touch $@

.venv/.installed-dev: .venv/.installed
	bash .ci/setup tests
	touch $@
