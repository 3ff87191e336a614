/* One table of kernels. The build compiles this file once for each instruction set, named by ISA. */
#include "chains.h"
#include "coded.h"
#include "column_gram.h"
#include "float_products.h"
#include "lines.h"
#include "losses.h"
#include "rank_update.h"
#include "scans.h"
#include "small_matrices.h"
/* These build on the ones above. */
#include "lane_sweeps.h"
#include "call_patterns.h"
#include "coded_sweeps.h"
#include "lane_classes.h"
#include "lane_groups.h"
#include "lane_spans.h"
#include "lanes.h"
#include "levels.h"
#include "softmax.h"

#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)
#define QUOTE_(a) #a
#define QUOTE(a) QUOTE_(a)

const Simd JOIN(farsa_simd_, ISA) = {
    QUOTE(ISA), dots, combine, weigh, float_dot, float_axpy, float_products, float_combine, powers, largest, descents,
    sum, dot, axpy, rotate, rank_update, standardize, column_gram, lane_dots, lane_combine, lane_ranges, sweep_lanes,
    weigh_columns, cross_classes, add_column, sweep_groups, take_rays, sweep_rays, end_rays, span_rows, span_variables,
    span_groups, lengthen, class_image, fold_class, centre_class, look_up, tally, lane_look_up, lane_tally,
    exponentials, breslow, softmax, log_risks, sum_sets, sum_spans, mix_rows, add_outer, steepest, decode, count_calls,
    rough_dots, sweep_coded, measure_coded, weigh_coded, losses,
};
