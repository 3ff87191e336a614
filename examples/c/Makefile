# Needs the `farsa` command on the PATH.
CFLAGS ?= -std=c99 -O2 -Wall -Wextra

example: example.c
	flags=$$(farsa config --cflags --libs) && $(CC) $(CFLAGS) $< -o $@ $$flags -lm

run: example
	./example

clean:
	rm -f example

.PHONY: run clean
