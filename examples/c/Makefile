# FARSA is the command of the clone's own .venv, if there is one, or else that on the PATH.
FARSA ?= $(firstword $(wildcard ../../.venv/bin/farsa) farsa)
CFLAGS ?= -std=c99 -O2 -Wall -Wextra

example: example.c
	flags=$$($(FARSA) config --cflags --libs) && $(CC) $(CFLAGS) $< -o $@ $$flags -lm

run: example
	./example

clean:
	rm -f example

.PHONY: run clean
