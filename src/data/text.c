#include "text.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static int is_digit(char c) { return (unsigned)(c - '0') < 10; }
static int is_blank(char c) { return c == ' ' || c == '\t' || c == '\f' || c == '\v'; }
static int ends_token(char c) { return is_blank(c) || c == '\n' || c == '#'; }

/* digits * 10^exponent, correctly rounded, if one operation on exact operands settles it. */
static int quick_value(uint64_t digits, int64_t exponent, double *value)
{
    static const double powers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                    1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    if (exponent < -22 || exponent > 22)
        return 0;
    const double power = powers[exponent < 0 ? -exponent : exponent];
    if (digits >> 53 == 0) {
        *value = exponent < 0 ? (int64_t)digits / power : (int64_t)digits * power;
        return 1;
    }
#if LDBL_MANT_DIG == 64
    /* Rounding to 64 bits and then to 53 is right unless the first lands on a tie of the second. A host may have
     * the x87 unit round to 53 bits at once, as on Windows; even then a signed integer is loaded exactly. */
    if (digits >> 63)
        return 0;
    const long double exact = (int64_t)digits, wide = exponent < 0 ? exact / power : exact * power;
    uint64_t bits;
    memcpy(&bits, &wide, sizeof bits);
    *value = (double)wide;
    return (bits & 0x7ff) != 0x400;
#else
    return 0;
#endif
}

/* Reads a decimal number that fills its token. Returns what follows it, or NULL. */
static const char *number(Parser *parser, const char *start, double *value)
{
    const char *p = start + (*start == '-' || *start == '+'), *first = p;
    uint64_t digits = 0;
    int64_t significant = 0, exponent = 0;
    for (; is_digit(*p); p++)
        digits = 10 * digits + (*p - '0'), significant += significant || *p != '0';
    const int has_point = *p == '.';
    for (p += has_point; is_digit(*p); p++, exponent--)
        digits = 10 * digits + (*p - '0'), significant += significant || *p != '0';
    if (p - first == has_point)
        return NULL;
    if (*p == 'e' || *p == 'E') {
        const int negative = *++p == '-';
        int64_t power = 0;
        p += negative || *p == '+';
        if (!is_digit(*p))
            return NULL;
        for (; is_digit(*p); p++)
            power = power < 1000000000 ? 10 * power + (*p - '0') : power;
        exponent += negative ? -power : power;
    }
    if (!ends_token(*p))
        return NULL;
    if (significant > 19 || !quick_value(digits, exponent, value))
        *value = parser->convert(parser, first);
    *value = *start == '-' ? -*value : *value;
    return p;
}

typedef struct {
    int32_t index;
    double value;
} Entry;

static int by_index(const void *a, const void *b) { return ((const Entry *)a)->index - ((const Entry *)b)->index; }

static Fault sort_row(Parser *parser, int64_t begin)
{
    const int64_t count = parser->entries - begin;
    Entry *entries = malloc(count * sizeof *entries);
    Fault fault = TEXT_OK;
    if (!entries)
        return NO_MEMORY;
    for (int64_t i = 0; i < count; i++)
        entries[i] = (Entry){parser->indices[begin + i], parser->values[begin + i]};
    qsort(entries, count, sizeof *entries, by_index);
    for (int64_t i = 0; i < count; i++) {
        parser->indices[begin + i] = entries[i].index;
        parser->values[begin + i] = entries[i].value;
        if (i && entries[i].index == entries[i - 1].index)
            fault = REPEATED_INDEX, parser->repeated = entries[i].index;
    }
    free(entries);
    return fault;
}

/* Passes blanks and a comment, and tells whether a token follows on this line. */
static int next_token(Parser *parser, const char **cursor)
{
    const char *p = *cursor;
    while (is_blank(*p))
        p++;
    if (*p == '#')
        while (*p != '\n')
            p++;
    parser->token = *cursor = p;
    return *p != '\n';
}

static Fault parse_entry(Parser *parser, const char **cursor)
{
    const char *p = *cursor + (**cursor == '+'), *first = p;
    int64_t index = 0;
    for (; is_digit(*p); p++)
        index = index <= MAX_INDEX ? 10 * index + (*p - '0') : index;
    if (*p != ':' || p == first) {
        while (*p != ':' && !ends_token(*p))
            p++;
        return *p == ':' ? BAD_INDEX : NO_COLON;
    }
    if (index > MAX_INDEX)
        return LARGE_INDEX;
    double value;
    while (is_blank(p[1])) /* as LIBLINEAR allows */
        p++;
    if (!(*cursor = number(parser, p + 1, &value)))
        return BAD_VALUE;
    parser->indices[parser->entries] = (int32_t)index;
    parser->values[parser->entries++] = value;
    return isfinite(value) ? TEXT_OK : NOT_FINITE;
}

static Fault parse_row(Parser *parser, const char **cursor)
{
    const int64_t begin = parser->entries;
    int rising = 1;
    Fault fault;
    if (!(*cursor = number(parser, *cursor, parser->labels + parser->rows)))
        return BAD_LABEL;
    if (!isfinite(parser->labels[parser->rows]))
        return NOT_FINITE;
    while (next_token(parser, cursor)) {
        const char *p = *cursor;
        if (p[0] == 'q' && p[1] == 'i' && p[2] == 'd' && p[3] == ':') {
            double query;
            if (!(*cursor = number(parser, p + 4, &query)))
                return BAD_VALUE;
        } else if ((fault = parse_entry(parser, cursor))) {
            return fault;
        } else if (parser->entries > begin + 1) {
            rising &= parser->indices[parser->entries - 1] > parser->indices[parser->entries - 2];
        }
    }
    if (!rising && (fault = sort_row(parser, begin)))
        return fault;
    if (parser->entries > begin && parser->indices[begin] < parser->least_index)
        parser->least_index = parser->indices[begin];
    if (parser->entries > begin && parser->indices[parser->entries - 1] > parser->greatest_index)
        parser->greatest_index = parser->indices[parser->entries - 1];
    parser->row_ends[parser->rows++] = parser->entries;
    return TEXT_OK;
}

Fault farsa_parse_rows(Parser *parser, const char *text, const char *end)
{
    for (Fault fault; text < end; text++, parser->line++)
        if (next_token(parser, &text) && (fault = parse_row(parser, &text)))
            return fault;
    return TEXT_OK;
}

Fault farsa_parse_numbers(Parser *parser, const char *text, const char *end)
{
    for (; text < end; text++, parser->line++)
        while (next_token(parser, &text)) {
            double value;
            if (!(text = number(parser, text, &value)))
                return BAD_VALUE;
            if (!isfinite(value))
                return NOT_FINITE;
            parser->values[parser->entries++] = value;
        }
    return TEXT_OK;
}
