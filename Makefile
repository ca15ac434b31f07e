PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses=auto --maxprocesses=8 --dist=loadfile

.PHONY: demo quick test lint

demo: $(INSTALLED)
	$(BIN)/python train.py model=bilstm_crf 'target=[upos,tag]' out=runs/demo overwrite=true
	printf '%s\n' 'Maria flew from Lisbon to Tokyo on Friday .' 'Toyota opened a new factory in Brazil .' \
		| $(BIN)/neuralseq predict runs/demo

quick: $(INSTALLED)
	$(PYTEST) -m 'not slow'

test: $(INSTALLED)
	$(PYTEST)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[test,lint]'
	touch $@
