"""The text parsers of text.c, with the arrays that they fill."""

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t

from farsa._kernels.arrays cimport address, doubles, empty, integers, length, zeros


cdef extern from "data/text.h" nogil:
    enum:
        MAX_INDEX

    ctypedef enum Fault:
        TEXT_OK, BAD_LABEL, NO_COLON, BAD_INDEX, LARGE_INDEX, BAD_VALUE, NOT_FINITE, REPEATED_INDEX, NO_MEMORY

    ctypedef struct Parser:
        double* labels
        double* values
        int32_t* indices
        int64_t* row_ends
        int64_t rows, entries, line
        int32_t least_index, greatest_index, repeated
        const char* token
        bint has_gil
        double (*convert)(Parser*, const char*) noexcept nogil

    Fault farsa_parse_rows(Parser* parser, const char* text, const char* end)
    Fault farsa_parse_numbers(Parser* parser, const char* text, const char* end)

cdef extern from "Python.h" nogil:
    ctypedef enum PyGILState_STATE:
        PyGILState_UNLOCKED

    PyGILState_STATE PyGILState_Ensure()
    void PyGILState_Release(PyGILState_STATE before)
    double PyOS_string_to_double(const char* text, char** end, void* overflow)

INDEX_LIMIT = MAX_INDEX
CAUSES = {
    BAD_LABEL: "the label {} is not a number",
    NO_COLON: "{} is not of the form index:value",
    BAD_INDEX: "the index in {} is not a whole number of at least 0",
    LARGE_INDEX: f"the index in {{}} is above the limit of {MAX_INDEX:,}",
    BAD_VALUE: "the value in {} is not a finite number",
    NOT_FINITE: "{} is too large to be a finite number",
}


class TextFault(Exception):
    """Its arguments are the cause, and the token at fault."""


cdef make_room(cnp.ndarray array, int64_t size):
    """Grow in place, which for a large array moves no data."""
    if length(array) < size:
        array.resize(size + size // 8, refcheck=False)


cdef double convert(Parser* state, const char* digits) noexcept nogil:
    """It keeps the GIL to the end of the block. To win that back for each number could take milliseconds."""
    cdef char* end
    if not state.has_gil:
        PyGILState_Ensure()
        state.has_gil = True
    return PyOS_string_to_double(digits, &end, NULL)


cdef class TextParser:
    """Reads blocks of whole lines. `line` counts the lines that it has finished."""

    cdef Parser state
    cdef cnp.ndarray labels, values, indices, starts

    def __init__(self, int64_t line=0):
        self.labels, self.values = empty(0), empty(0)
        self.indices, self.starts = empty(0, cnp.NPY_INT32), zeros(1, cnp.NPY_INT64)
        self.state.line, self.state.least_index, self.state.greatest_index = line, MAX_INDEX, -1
        self.state.convert = convert

    @property
    def line(self):
        return self.state.line

    @property
    def index_range(self):
        return self.state.least_index, self.state.greatest_index

    def feed(self, bytes block, bint numbers_only=False):
        """Parse rows of LIBSVM text, or only numbers. The block must end with a line feed."""
        cdef const char* text = block
        cdef int64_t i, size = len(block), colons = 0, lines = 0
        cdef Fault fault
        with nogil:
            for i in range(size):
                colons += text[i] == c":"
                lines += text[i] == c"\n"
        make_room(self.values, self.state.entries + (size // 2 if numbers_only else colons))
        if not numbers_only:
            make_room(self.indices, self.state.entries + colons)
            make_room(self.labels, self.state.rows + lines)
            make_room(self.starts, self.state.rows + lines + 1)
        self.state.labels, self.state.values = doubles(self.labels), doubles(self.values)
        self.state.indices, self.state.row_ends = <int32_t*>address(self.indices), integers(self.starts) + 1
        with nogil:
            if numbers_only:
                fault = farsa_parse_numbers(&self.state, text, text + size)
            else:
                fault = farsa_parse_rows(&self.state, text, text + size)
            if self.state.has_gil:
                self.state.has_gil = False
                PyGILState_Release(PyGILState_UNLOCKED)
        if fault == NO_MEMORY:
            raise MemoryError
        if fault == REPEATED_INDEX:
            raise TextFault(f"the index {self.state.repeated} is repeated", "")
        if fault != TEXT_OK:
            token = block[self.state.token - text:][:40].split()[0].decode("utf-8", "replace")
            raise TextFault(CAUSES[fault].format(repr(token)), token)

    def take_numbers(self):
        """The numbers that were parsed since the last call."""
        numbers, self.state.entries = self.values[:self.state.entries].copy(), 0
        return numbers

    def arrays(self):
        """The labels, the values, their indices, and the rows' starts. The parser is done with then."""
        self.labels.resize(self.state.rows, refcheck=False)
        self.values.resize(self.state.entries, refcheck=False)
        self.indices.resize(min(self.state.entries, length(self.indices)), refcheck=False)
        self.starts.resize(self.state.rows + 1, refcheck=False)
        return self.labels, self.values, self.indices, self.starts
