from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t


cdef extern from "simd/simd.h" nogil:
    enum:
        LANES
        SOFTMAX_ROWS
        BUNDLE
        WIDE_BUNDLE
        MOST_PARTS
        DOUBLES
        SIGNED_BYTES
        BYTES
        CALLS
        NO_BOX
        IN_BOX
        ONLY_LOOK

    ctypedef struct Lines:
        const void* values
        const void* indices
        const int64_t* begin
        const int64_t* end
        int64_t count
        bint single, wide, scattered

    ctypedef struct Codes:
        const int32_t* codes
        const int64_t* factors
        int64_t count, stride, limit

    ctypedef struct Coded:
        const unsigned char* bytes
        int64_t kind
        double[4] values

    ctypedef struct LossRows:
        const double* margin
        const double* response
        const double* weight
        double uniform, parameter
        int64_t count

    ctypedef struct Loss:
        const char* name
        double (*value)(const LossRows*, double*) noexcept nogil
        void (*slope)(const LossRows*, double*) noexcept nogil
        void (*curvature)(const LossRows*, double*) noexcept nogil
        void (*lanes)(const LossRows*, double*, double*) noexcept nogil

    ctypedef struct SoftmaxRows:
        double* margins
        double* chances
        const double* label
        const double* weight
        int64_t count, classes, stride

    ctypedef struct Chains:
        const int64_t* rows
        const int64_t* nodes
        const int64_t* groups
        const int64_t* follows
        int64_t n_pieces, n_nodes
        int points
        double* risks
        double* decays
        double* rescales
        double* sums

    ctypedef struct Variable:
        float[LANES] step, origin, rising, falling, ridge, gain, pull, lower, upper
        int64_t begin
        float curvature, mean, unit
        float[BUNDLE - 1] crosses

    ctypedef struct LaneGroup:
        float[LANES] weight, length, stiffness
        int64_t first, end
        bint has_norm

    ctypedef struct Entry:
        int32_t row
        float value

    ctypedef struct Moments:
        float[LANES] curvature, mean

    ctypedef struct LaneColumns:
        Variable* variables
        void* values
        int64_t n_rows
        bint is_sparse
        float* scratch
        float far
        float* rays
        float* weights
        Moments* moments
        Coded* coded
        float* crosses
        const float* roots
        int64_t n_coded
        int parts
        void (*parallel)(void (*)(void*, int, int) noexcept nogil, void*, int) noexcept nogil
        int64_t n_classes
        float* chances
        float* moves
        uint8_t* is_read

    enum:
        MOVES

    ctypedef struct Span:
        double slopes[MOVES][LANES]
        double curvatures[MOVES][MOVES][LANES]

    ctypedef struct Seen:
        float[LANES] shift, gain, gap, worst, size

    ctypedef struct ClassRows:
        const float* chance
        const float* gain
        const float* ones
        int64_t count

    ctypedef struct Simd:
        const char* name
        void (*dots)(const Lines*, const double*, double*, double*) noexcept nogil
        void (*combine)(const Lines*, const double*, double*, double*) noexcept nogil
        void (*weigh)(const Lines*, const double*, double, float*, double*) noexcept nogil
        float (*float_dot)(const Lines*, const float*, const float*) noexcept nogil
        void (*float_axpy)(const Lines*, const float*, float, float*) noexcept nogil
        void (*float_products)(int64_t, const float**, int64_t, const float**, int64_t,
                               double*) noexcept nogil
        void (*float_combine)(int64_t, const float**, int64_t, const double*, float**, const float*,
                              int) noexcept nogil
        void (*powers)(const void*, bint, int64_t, int64_t, double*, double*) noexcept nogil
        double (*largest)(const void*, bint, int64_t) noexcept nogil
        int64_t (*descents)(const void*, bint, int64_t) noexcept nogil
        double (*sum)(int64_t, const double*) noexcept nogil
        double (*dot)(int64_t, const double*, const double*) noexcept nogil
        void (*axpy)(int64_t, double, const double*, double*) noexcept nogil
        void (*rotate)(int64_t, double, double, double, double, double*, double*) noexcept nogil
        void (*rank_update)(int64_t, int64_t, const void*, bint, int64_t, double, double*) noexcept nogil
        void (*standardize)(const Lines*, double, double, const double*, double*) noexcept nogil
        void (*column_gram)(int64_t, int64_t, const double*, int64_t, int64_t, double*) noexcept nogil
        void (*lane_dots)(const Lines*, const double*, double*) noexcept nogil
        void (*lane_combine)(const Lines*, const double*, double*) noexcept nogil
        void (*lane_ranges)(int64_t, const double*, const double*, double*) noexcept nogil
        void (*sweep_lanes)(const LaneColumns*, const int64_t*, int64_t, float*, Seen*, int) noexcept nogil
        void (*weigh_columns)(const LaneColumns*, int64_t, const float*) noexcept nogil
        void (*cross_classes)(const LaneColumns*, int64_t) noexcept nogil
        void (*sweep_groups)(const LaneColumns*, LaneGroup**, const int64_t*, int64_t, float*, Seen*,
                             int) noexcept nogil
        void (*add_column)(int64_t, const float*, const float*, float*) noexcept nogil
        void (*take_rays)(const LaneColumns*, LaneGroup*, int64_t, const float*) noexcept nogil
        bint (*sweep_rays)(const LaneColumns*, LaneGroup*, const int64_t*, int64_t, const float*, float*,
                           float*) noexcept nogil
        void (*end_rays)(const LaneGroup*, int64_t, Variable*) noexcept nogil
        void (*span_rows)(int64_t, int64_t, const float*, float**, const float*, Span*) noexcept nogil
        void (*span_variables)(int64_t, const Variable*, float**, int, Span*) noexcept nogil
        void (*span_groups)(int64_t, const LaneGroup*, const Variable*, float**, Span*) noexcept nogil
        void (*lengthen)(int64_t, int64_t, const float*, float*, float**) noexcept nogil
        void (*class_image)(const ClassRows*, const float*, const float*, float*, float*) noexcept nogil
        void (*fold_class)(const ClassRows*, float*, float*, const float*, const float*) noexcept nogil
        void (*centre_class)(int64_t, const float*, const float*, float*, float*) noexcept nogil
        void (*look_up)(const Codes*, int64_t, int64_t, const double*, double*) noexcept nogil
        void (*tally)(const Codes*, int64_t, int64_t, const double*, double*) noexcept nogil
        void (*lane_look_up)(const Codes*, int64_t, int64_t, const double*, double*) noexcept nogil
        void (*lane_tally)(const Codes*, int64_t, int64_t, const double*, double*) noexcept nogil
        void (*exponentials)(int64_t, double*) noexcept nogil
        void (*breslow)(int64_t, const double*, double*, double*) noexcept nogil
        void (*softmax)(const SoftmaxRows*, double*) noexcept nogil
        void (*log_risks)(const Chains*, const double*, const double*, double*) noexcept nogil
        void (*sum_sets)(const Chains*, int, const double*, double*) noexcept nogil
        void (*sum_spans)(const Chains*, int, const double*, double*) noexcept nogil
        void (*mix_rows)(int64_t, int64_t, int64_t, const double*, const double*, double*) noexcept nogil
        void (*add_outer)(int64_t, int64_t, double*, const double*, double) noexcept nogil
        int64_t (*steepest)(int64_t, const double*, const double*, const double*, const double*,
                            double*) noexcept nogil
        void (*decode)(const Coded*, int64_t, int64_t, double*) noexcept nogil
        void (*count_calls)(const unsigned char*, int64_t, const uint64_t*, double*) noexcept nogil
        void (*rough_dots)(const Coded*, int64_t, int64_t, const double*, double*) noexcept nogil
        void (*sweep_coded)(const LaneColumns*, const int64_t*, int64_t, float*, Seen*, int) noexcept nogil
        void (*measure_coded)(const LaneColumns*, int64_t, double*) noexcept nogil
        void (*weigh_coded)(const LaneColumns*, int64_t, const float*) noexcept nogil
        const Loss* losses

cdef extern from "common/pool.h" nogil:
    ctypedef void (*Task)(void* context, int part, int parts) noexcept nogil

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void*)

cdef const Simd* simd

cdef void parallel(Task task, void* context, int parts) noexcept nogil
cdef void release_free_pages() noexcept nogil


cdef inline int parts_for(double work, int n_threads) noexcept nogil:
    """How many threads `work` matrix entries are worth: waking one costs about as much as 50,000."""
    return <int>max(1.0, min(<double>n_threads, work / 50000))


cdef inline int64_t share(int64_t count, int part, int parts) noexcept nogil:
    """Where a part of `count` items starts."""
    return count * part // parts


cdef inline uint64_t next_random(uint64_t state) noexcept nogil:
    """Knuth's linear congruential generator. Its high bits are good, and each caller keeps its own state."""
    return state * 6364136223846793005ULL + 1442695040888963407ULL


cdef inline uint64_t shuffle(int64_t* order, int64_t count, int64_t run, uint64_t state) noexcept nogil:
    """Each `run` of places stays together. Returns the generator's new state."""
    cdef int64_t i, j, k
    for i in range(count // run):
        state = next_random(state)
        j = i + <int64_t>(((state >> 32) * <uint64_t>(count // run - i)) >> 32)
        for k in range(run):
            order[i * run + k], order[j * run + k] = order[j * run + k], order[i * run + k]
    return state
