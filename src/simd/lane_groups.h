/* Sweeps in lanes under a group penalty. They build on lane_sweeps.h.
 *
 * A group's visit is one to each of its variables, and then a step along its own ray, where the norm has no
 * curvature. Only that step lets a group enter or leave.
 *
 * The visits of different groups overlap. One group after another would crawl where all columns share a factor: the
 * first takes up all that the factor explains, and hardly passes any on. */

/* The ray is left out where the norm's tangent parabola has less than this share of the columns' curvature. */
static const float SOFT = 0.25f;

/* The change in the length is in a form that does not cancel. */
INLINE void take_norm(const LaneGroup *group, const Variable *variables, Norm *norm)
{
    float squares[LANES] = {0}, growth[LANES] = {0};
    for (const Variable *v = variables + group->first; v < variables + group->end; v++)
        EACH_LANE {
            const float step = v->step[k], y = step - v->origin[k];
            squares[k] += v->unit * y * y, growth[k] += v->unit * step * (y - v->origin[k]);
        }
    EACH_LANE {
        const float length = sqrtf(squares[k]), before = group->length[k];
        const float stiffness = length > 0 ? group->weight[k] / length : 0;
        const float change = before > 0 ? -stiffness * (growth[k] / (length + before)) / before : 0;
        norm->length[k] = length, norm->stiffness[k] = stiffness;
        norm->change[k] = length > 0 ? change : -group->stiffness[k];
    }
}

/* One bundle of a group. Returns the number of its variables. */
INLINE int64_t visit_members(const LaneColumns *columns, Variable *v, const Variable *next, float *image, Seen *seen,
                             Norm *norm, int mode)
{
    if (columns->n_classes)
        visit_classes(columns, v, image, seen, norm, mode);
    else if (columns->is_sparse)
        visit_sparse(columns, v, columns->weights, image, seen, norm, mode);
    else
        visit_dense(columns, v, next, columns->weights, image, seen, norm, mode);
    return columns->n_classes ? columns->n_classes : columns->is_sparse ? 1 : BUNDLE;
}

/* The problem along a direction, as far as the variables show it. */
typedef struct {
    float slope[LANES], curvature[LANES], mean[LANES], diagonal[LANES], squares[LANES];
} Ray;

/* A nonzero group's own, or a zero one's steepest descent. It goes into each `gain`, and a nonzero's `pull`
 * becomes its penalty's slope. */
INLINE Ray find_ray(const LaneColumns *columns, const LaneGroup *group, const Norm *norm)
{
    Ray ray = {{0}};
    for (Variable *v = columns->variables + group->first; v < columns->variables + group->end; v++) {
        const float unit = v->unit, inverse = 1 / unit;
        const Moments own = moments_of(columns, v, columns->weights);
        EACH_LANE {
            const float step = v->step[k], origin = v->origin[k], ridge = v->ridge[k], pull = v->pull[k];
            const float smooth = ridge * step + unit * (norm->stiffness[k] * step - norm->change[k] * origin);
            const float rising = v->rising[k] + smooth, falling = v->falling[k] + smooth;
            const float push = pull > rising ? pull - rising : pull < falling ? pull - falling : 0;
            const float d = norm->length[k] > 0 ? step - origin : push * inverse, slope = d > 0 ? rising : falling;
            v->gain[k] = d, v->pull[k] = step != origin ? slope : pull;
            ray.slope[k] += d * slope, ray.curvature[k] += d * ridge * d, ray.mean[k] += d * own.mean[k];
            ray.diagonal[k] += d * own.curvature[k] * d, ray.squares[k] += d * unit * d;
        }
    }
    return ray;
}

/* Puts the ray's image into the scratch: by rows if dense, else after those, by entries, with each row once. */
INLINE void add_ray_image(const LaneColumns *columns, const LaneGroup *group, const float *image, float *scratch, Ray *ray)
{
    const Variable *first = columns->variables + group->first, *end = columns->variables + group->end;
    const int64_t rows = columns->n_rows;
    const Entry *entries = columns->values;
    const float *weights = columns->weights;
    slice slope[SLICES] = {{0}}, squares[SLICES] = {{0}};
    if (columns->n_classes) {
        for (const Variable *v = first; v < end; v += columns->n_classes) {
            for (int64_t c = 0; c < columns->n_classes; c++) memcpy(columns->moves + c * LANES, v[c].gain, sizeof v->gain);
            add_classes(columns, v, scratch);
        }
        EACH_CLASS_ROW(columns, first, end, 1,
                       (slope[p] += SLICE(scratch, i) * SLICE(image, i), squares[p] += SLICE(scratch, i) * SLICE(scratch, i)))
    } else if (columns->is_sparse) {
        for (const Variable *v = first; v < end; v++) add_entries(entries + v->begin, entries + v[1].begin, v->gain, scratch);
        for (int64_t at = first->begin, i = rows; at < end->begin; at++, i++) EACH_SLICE {
            const int64_t row = entries[at].row;
            const slice own = SLICE(scratch, i) = SLICE(scratch, row), term = WEIGHED(scratch, row);
            SLICE(scratch, row) = (slice){0};
            slope[p] += term * SLICE(image, row), squares[p] += term * own;
        }
    } else {
        float moves[BUNDLE * LANES];
        memset(scratch, 0, rows * LANES * sizeof *scratch);
        for (const Variable *v = first; v < end; v += BUNDLE) {
            UNROLL for (int b = 0; b < BUNDLE; b++) memcpy(moves + b * LANES, v[b].gain, sizeof v->gain);
            add_bundle((const float *)columns->values + v->begin, rows, rows, moves, scratch);
        }
        for (int64_t i = 0; i < rows; i += 2) EACH_SLICE {
            const slice a = WEIGHED(scratch, i), b = WEIGHED(scratch, i + 1);
            slope[p] += a * SLICE(image, i) + b * SLICE(image, i + 1);
            squares[p] += a * SLICE(scratch, i) + b * SLICE(scratch, i + 1);
        }
    }
    EACH_SLICE SLICE(ray->slope, 0) += slope[p], SLICE(ray->curvature, 0) += squares[p] * (1 + 1e-6f);
}

INLINE void add_ray(int64_t rows, const float *ray, const float *lengths, float *image)
{
    slice length[SLICES];
    EACH_SLICE length[p] = SLICE(lengths, 0);
    for (int64_t i = 0; i < rows; i++) EACH_SLICE SLICE(image, i) += length[p] * SLICE(ray, i);
}

INLINE void lengthen_group(Variable *v, const Variable *end, const float *lengths)
{
    for (; v < end; v++)
        EACH_LANE {
            const float move = lengths[k] * v->gain[k];
            v->step[k] = lengths[k] == -1 ? v->origin[k] : v->step[k] + move;
            v->pull[k] += v->ridge[k] * move;
        }
}

INLINE void follow_ray(const LaneColumns *columns, const LaneGroup *group, const float *lengths, float *image)
{
    Variable *first = columns->variables + group->first, *end = columns->variables + group->end;
    const Entry *entries = columns->values;
    slice length[SLICES];
    EACH_SLICE length[p] = SLICE(lengths, 0);
    if (columns->n_classes) {
        float *scratch = columns->scratch;
        EACH_CLASS_ROW(columns, first, end, 0, (SLICE(image, i) += length[p] * SLICE(scratch, i), SLICE(scratch, i) = (slice){0}))
    } else if (columns->is_sparse)
        for (int64_t at = first->begin, i = columns->n_rows; at < end->begin; at++, i++)
            EACH_SLICE SLICE(image, (int64_t)entries[at].row) += length[p] * SLICE(columns->scratch, i);
    else
        add_ray(columns->n_rows, columns->scratch, lengths, image);
    lengthen_group(first, end, lengths);
}

INLINE void visit_ray(const LaneColumns *columns, LaneGroup *group, float *image, Seen *seen)
{
    const Variable *leader = columns->variables + group->first;
    float lengths[LANES], wanted[LANES], nearness[LANES];
    Norm norm = group->norm;
    take_norm(group, columns->variables, &norm);
    Ray ray = find_ray(columns, group, &norm);
    EACH_LANE {
        const float term = group->weight[k] * sqrtf(ray.squares[k]);
        wanted[k] = norm.length[k] > 0 ? term > SOFT * ray.diagonal[k] : term < ray.squares[k];
        ray.slope[k] += norm.length[k] > 0 ? 0 : term;
        nearness[k] = norm.length[k] > 0 ? 1 : term > 0 ? ray.squares[k] / term : 0;
    }
    group->nearness = 0;
    for (int k = 0; k < LANES; k++) group->nearness = nearness[k] > group->nearness ? nearness[k] : group->nearness;
    if (any_moves(wanted, 1)) {
        add_ray_image(columns, group, image, columns->scratch, &ray);
        EACH_LANE {
            const float slope = ray.slope[k] - ray.mean[k] * seen->shift[k], least = norm.length[k] > 0 ? -1 : 0;
            const float curvature = ray.curvature[k] - ray.mean[k] * ray.mean[k];
            const float best = curvature > 0 ? -slope / curvature : 0, length = best > least ? best : least;
            const float error = length * curvature;
            lengths[k] = length, seen->shift[k] += length * ray.mean[k];
            seen->gain[k] -= length * (slope + error / 2);
            norm.radial[k] += error, norm.squares[k] += error * (ray.squares[k] > 0 ? error / ray.squares[k] : 0);
        }
        follow_ray(columns, group, lengths, image);
    }
    /* An error at a right angle to the group lengthens its slope only by its square. With `rays`, sweeps over
     * those will mend the rest. */
    EACH_LANE {
        const float weight = group->weight[k], length = sqrtf(ray.squares[k]), ridge = leader->ridge[k] / leader->unit;
        const float term = weight * length, share = norm.squares[k] / (ridge > 0 ? 2 * ridge : 2 * weight * weight);
        const float radial = columns->rays ? 0 : fabsf(norm.radial[k]);
        const float violation = ridge > 0 || !(term > 0) ? 0 : radial / term + share;
        seen->gap[k] += ridge > 0 ? share : violation * term;
        seen->worst[k] = violation > seen->worst[k] ? violation : seen->worst[k];
    }
}

INLINE void rebase_norm(const LaneColumns *columns, LaneGroup *group)
{
    Norm norm;
    take_norm(group, columns->variables, &norm);
    for (Variable *v = columns->variables + group->first; v < columns->variables + group->end; v++)
        EACH_LANE v->pull[k] -= v->unit * (norm.stiffness[k] * v->step[k] - norm.change[k] * v->origin[k]);
    EACH_LANE group->length[k] = norm.length[k], group->stiffness[k] = norm.stiffness[k];
}

static void sweep_groups(const LaneColumns *columns, LaneGroup *const *group_of, const int64_t *order, int64_t count,
                         float *image, Seen *given, int mode)
{
    Seen seen = *given;
    for (int64_t i = 0; i < count; i++) {
        Variable *v = columns->variables + order[i], *next = columns->variables + order[i + (i + 1 < count)];
        LaneGroup *group = group_of[order[i]];
        if (mode == ONLY_LOOK)
            group->visited += visit_members(columns, v, next, image, &seen, NULL, ONLY_LOOK);
        else if (!group->has_norm)
            visit_members(columns, v, next, image, &seen, NULL, NO_BOX);
        else if (group->nearness >= columns->far) {
            if (!group->visited) group->norm = (Norm){{0}}, take_norm(group, columns->variables, &group->norm);
            group->visited += visit_members(columns, v, next, image, &seen, &group->norm, NO_BOX);
        }
        if (group->visited < group->end - group->first) continue;
        group->visited = 0;
        if (mode == ONLY_LOOK)
            rebase_norm(columns, group);
        else
            visit_ray(columns, group, image, &seen);
    }
    *given = seen;
}

/* A nonzero group's ray, with its image. Its slope leaves out that image's part. */
static void keep_ray(const LaneColumns *columns, LaneGroup *group, const float *image, float *own)
{
    KeptRay *kept = &group->ray;
    Norm norm;
    take_norm(group, columns->variables, &norm);
    Ray ray = find_ray(columns, group, &norm);
    EACH_LANE kept->slope[k] = ray.slope[k], kept->ridge[k] = ray.curvature[k], kept->mean[k] = ray.mean[k];
    add_ray_image(columns, group, image, own, &ray);
    EACH_LANE {
        const float curvature = ray.curvature[k] - ray.mean[k] * ray.mean[k], term = group->weight[k] * norm.length[k];
        kept->inverse[k] = term > 0 && curvature > 1e-30f ? 1 / curvature : 0;
        kept->term[k] = term > 0 ? term : INFINITY, kept->length[k] = 0;
    }
}

static void take_rays(const LaneColumns *columns, LaneGroup *groups, int64_t count, const float *image)
{
    for (int64_t g = 0; g < count; g++) keep_ray(columns, groups + g, image, columns->rays + g * columns->n_rows * LANES);
}

static int sweep_rays(const LaneColumns *columns, LaneGroup *groups, const int64_t *order, int64_t count,
                      const float *aims, float *image, float *shift)
{
    const int64_t rows = columns->n_rows;
    const float *weights = columns->weights;
    int is_due = 0;
    for (const int64_t *g = order; g < order + count; g++) {
        const float *ray = columns->rays + *g * rows * LANES;
        KeptRay *own = &groups[*g].ray;
        slice sums[4][SLICES] = {{{0}}};
        float moves[LANES];
        if (!any_moves(own->inverse, 1)) continue;
        for (int64_t i = 0; i < rows; i += 4)
            UNROLL for (int r = 0; r < 4; r++) EACH_SLICE sums[r][p] += WEIGHED(ray, i + r) * SLICE(image, i + r);
        EACH_SLICE SLICE(moves, 0) = (sums[0][p] + sums[1][p]) + (sums[2][p] + sums[3][p]);
        for (int k = 0; k < LANES; k++) {
            const float slope = moves[k] + own->slope[k] + own->ridge[k] * own->length[k] - own->mean[k] * shift[k];
            const float best = own->length[k] - slope * own->inverse[k], length = best > -1 ? best : -1;
            moves[k] = length - own->length[k], own->length[k] = length;
            shift[k] += moves[k] * own->mean[k];
            is_due |= moves[k] != 0 && fabsf(slope) > aims[k] * own->term[k];
        }
        add_ray(rows, ray, moves, image);
    }
    return is_due;
}

static void end_rays(const LaneGroup *groups, int64_t count, Variable *variables)
{
    for (const LaneGroup *group = groups; group < groups + count; group++)
        lengthen_group(variables + group->first, variables + group->end, group->ray.length);
}
