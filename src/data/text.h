/* Parsers of LIBSVM text and of lists of numbers. */
#ifndef FARSA_TEXT_H
#define FARSA_TEXT_H

#include <stdint.h>

enum { MAX_INDEX = 100000000 };

typedef enum {
    TEXT_OK, BAD_LABEL, NO_COLON, BAD_INDEX, LARGE_INDEX, BAD_VALUE, NOT_FINITE, REPEATED_INDEX, NO_MEMORY
} Fault;

typedef struct Parser {
    /* The caller makes room for one entry a colon, and one row a line. Indices are kept as written. */
    double *labels, *values;
    int32_t *indices;
    int64_t *row_ends;
    int64_t rows, entries;
    int64_t line; /* the line ends passed so far */
    int32_t least_index, greatest_index;
    int32_t repeated;  /* after REPEATED_INDEX */
    const char *token; /* after any other fault: where it starts */
    /* For the digits that no single operation settles. strtod follows the locale, and rounds wrongly on Windows. */
    double (*convert)(struct Parser *, const char *digits);
    int has_gil; /* for `convert` */
} Parser;

/* Each reads [text, end), which must end with a line feed. */
Fault farsa_parse_rows(Parser *parser, const char *text, const char *end);
/* Appends to `values` alone, which needs room for one entry every two bytes. */
Fault farsa_parse_numbers(Parser *parser, const char *text, const char *end);

#endif
