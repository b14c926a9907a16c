# Each target sets up .venv on first use. `make PYTHON=python3.12 ...` chooses the interpreter.
PYTHON ?= python3 python3.13 python3.12 python3.11 python3.10
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test test-all faults check bench format docs setup

demo: $(READY)
	@$(BIN)/eyecell run injection --set sim.patient=1 --out runs/demo --move-aside

test: $(READY)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not slow"

test-all: $(READY)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

faults: $(READY)
	$(BIN)/eyecell faults --out runs/faults --move-aside
	$(BIN)/eyecell faults --robot sher --live 0 --out runs/faults-sher --move-aside
	$(BIN)/eyecell faults --robot micron --out runs/faults-micron --move-aside

check: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python benchmarks/vessel_slam.py
	$(BIN)/python benchmarks/slam_endurance.py 10000
	$(BIN)/python benchmarks/control.py
	$(BIN)/python benchmarks/fusion.py
	$(BIN)/python benchmarks/oct_tracker.py
	$(BIN)/python benchmarks/trocar.py
	$(BIN)/python benchmarks/pose_graph.py
	$(BIN)/python benchmarks/dense_speed.py
	$(BIN)/python benchmarks/graph.py
	$(BIN)/python benchmarks/limits.py

format: $(READY)
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .

docs: $(READY)
	$(BIN)/python docs/settings_page.py

setup: $(READY)

$(READY): pyproject.toml
	@sh scripts/setup.sh $(PYTHON)
	@touch $@
