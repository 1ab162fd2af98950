# Each target sets up what it needs, in a virtual environment inside this folder.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
KERNEL := pyproject.toml setup.py $(wildcard eccstream/kernel/c/*)
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint bench clean

# Protect a real file, damage a copy, repair the copy, and compare.
demo: .venv/installed
	rm -rf build/demo && mkdir -p build/demo
	cp "$$("$(BIN)/python" -c 'from numpy._core import _multiarray_umath as m; print(m.__file__)')" build/demo/original
	@cd build/demo && PATH="$(BIN):$$PATH" && run() { printf '\n$$ %s\n' "$$*"; "$$@"; } && \
	run eccstream protect original && \
	run eccstream info original && \
	run eccstream damage original -o copy --burst 4% --sectors 3 --bit-rate 1e-5 --seed 1 && \
	! run cmp original copy && \
	{ run eccstream verify copy --sidecar original.ecc; test $$? = 1; } && \
	run eccstream repair copy --sidecar original.ecc && \
	run cmp original copy && echo "The repaired copy equals the original."

test: .venv/installed-test
	"$(BIN)/pytest" -q -n auto --dist worksteal -rfEs -m "not slow"

test-slow: .venv/installed-test
	"$(BIN)/pytest" -q -n auto --dist worksteal -m slow

lint: .venv/installed-test
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-logo

# A plain install, since an editable one starts more slowly. Needs 30 GB in TMPDIR, and an idle machine.
bench:
	$(PYTHON) -m venv .venv-bench
	rm -rf build/lib* && .venv-bench/bin/pip install -q ".[bench]"
	@status=0; for part in processes folders whole_set par2_turbo kernels survival; do .venv-bench/bin/python benchmarks/$$part.py || status=1; done; exit $$status

clean:
	rm -rf .venv .venv-bench build dist *.egg-info eccstream/kernel/*.so

.venv/bin/pip:
	$(PYTHON) -m venv .venv

.venv/installed: $(KERNEL) | .venv/bin/pip
	"$(BIN)/pip" install -q -e . && touch $@

.venv/installed-test: $(KERNEL) | .venv/bin/pip
	"$(BIN)/pip" install -q --no-compile -e ".[test,lint]" && touch $@ .venv/installed
