"""Some of the positions along a sparse matrix's lines, and the entries that lie at them."""

cimport numpy as cnp
from libc.stdint cimport int64_t, uint32_t

from farsa._kernels.arrays cimport address, integers, length, zeros
from farsa._kernels.storage cimport Layout, index_at

cdef enum:
    CHUNK = 1024  # Entries sifted together.


ctypedef struct Word:
    # 32 positions. A table with an entry for each would not fit the cache.
    uint32_t chosen  # a bit for each
    uint32_t before  # how many are chosen in earlier words


cdef inline cnp.ndarray choose(cnp.ndarray positions, int64_t size):
    """The words for these `positions`, which must rise."""
    cdef cnp.ndarray memory = zeros(size // 32 + 1, cnp.NPY_INT64)
    cdef Word* words = <Word*>address(memory)
    cdef const int64_t* position = integers(positions)
    cdef int64_t j
    for j in range(length(positions) - 1, -1, -1):
        words[position[j] >> 5].chosen |= <uint32_t>1 << (position[j] & 31)
        words[position[j] >> 5].before = j
    return memory


cdef inline int64_t is_chosen(const Word* words, int64_t index) noexcept nogil:
    return (words[index >> 5].chosen >> (index & 31)) & 1


cdef inline int64_t place_of(const Word* words, int64_t index) noexcept nogil:
    """Among the chosen positions. The bits are counted by arithmetic: not every x86 has an instruction."""
    cdef uint32_t bits = words[index >> 5].chosen & ((<uint32_t>1 << (index & 31)) - 1)
    bits -= bits >> 1 & 0x55555555U
    bits = (bits & 0x33333333U) + (bits >> 2 & 0x33333333U)
    return words[index >> 5].before + (<uint32_t>((bits + (bits >> 4) & 0x0f0f0f0fU) * 0x01010101U) >> 24)


cdef inline int64_t sift(const Word* words, const Layout* m, int64_t begin, int64_t end,
                         int64_t* hits) noexcept nogil:
    """List the entries of [begin, end) that are chosen. That is unpredictable, so there is no branch."""
    cdef int64_t at, found = 0
    for at in range(begin, end):
        hits[found] = at
        found += is_chosen(words, index_at(m, at))
    return found
