
/* ---- Support: checking results ----
 * Results land in memory that is filled with a known word, so that what the driver wrote is known exactly. */

#define CANARY 0xc5a7e39bu
#define WITH_STATUS 0x10u
enum { MARGIN = 64, MAX_VALUES = 16, MAX_REPORTS = 50 };

/* What the specification says of a slot when it is read. */
enum state {
    EITHER,      /* the read races with the device */
    FINAL,       /* whatever is written is the final result */
    AVAILABLE,
    UNAVAILABLE,
    UNDEFINED,   /* the program broke a rule */
};

/* `use` numbers the use of the query that the slot holds, from 1, if that is known. `status` is the captured sign. */
struct slot { enum state state; uint32_t use; int status; };

/* One vkGetQueryPoolResults, or one execution of a vkCmdCopyQueryPoolResults. */
struct readback {
    uint32_t number;
    const char *pool;
    VkQueryType type;
    uint32_t values, word_size, first, count;
    VkDeviceSize stride;
    VkQueryResultFlags flags;
    const struct slot *slots;
};

/* What was read of one use of a query. */
static struct use {
    const struct readback *readback;
    uint32_t slot;
    uint64_t values[MAX_VALUES], partial[MAX_VALUES];
} *uses;

/* One value of a query, summed over its views, and the range that it may lie in on the captured driver and on others. */
struct expected {
    uint32_t use, views, index;
    const char *name, *rule;
    uint64_t captured, strict[2], portable[2];
};

/* A timestamp, the captured family that wrote it, and one that it happens after. */
struct timestamp { uint32_t use, family, after; };

static unsigned failures, checked;

static inline void fail(const struct readback *readback, uint32_t slot, const char *rule, const char *format, ...)
{
    if (failures++ >= MAX_REPORTS)
        return;
    va_list arguments;
    va_start(arguments, format);
    printf("FAIL  %s  %s, query %u, readback %u: ", rule, readback->pool, readback->first + slot, readback->number);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
}

static inline size_t slot_size(const struct readback *it)
{
    return (it->values + !!(it->flags & (VK_QUERY_RESULT_WITH_AVAILABILITY_BIT | WITH_STATUS))) * (size_t)it->word_size;
}

static inline size_t extent(const struct readback *it)
{
    return (it->count - 1) * it->stride + slot_size(it);
}

/* Reads a word, and returns whether the driver wrote it. */
static inline int read_word(const struct readback *it, const uint32_t *slot, uint32_t index, uint64_t *value)
{
    const uint32_t *word = slot + index * it->word_size / 4;
    int is_wide = it->word_size == 8, has_low = word[0] != CANARY, has_high = is_wide && word[1] != CANARY;
    *value = word[0] | (is_wide ? (uint64_t)word[1] << 32 : 0);
    if (it->type == VK_QUERY_TYPE_PERFORMANCE_QUERY_KHR)
        return has_low || has_high;
    return !is_wide ? has_low : has_high && (has_low || it->type == VK_QUERY_TYPE_TIMESTAMP);
}

/* Whether two readings can be of one result: in 32 bits, that is its low half or the largest number. */
static inline int can_agree(uint64_t a, uint32_t a_size, uint64_t b, uint32_t b_size)
{
    if (a_size == b_size)
        return a == b;
    return (uint32_t)a == (uint32_t)b || (a_size == 4 ? a == UINT32_MAX && b > a : b == UINT32_MAX && a > b);
}

static inline void note_values(const struct readback *it, uint32_t slot, const uint64_t *values)
{
    struct use *use = &uses[it->slots[slot].use];
    for (uint32_t i = 0; use->readback && i < it->values && i < MAX_VALUES; i++)
        if (!can_agree(values[i], it->word_size, use->values[i], use->readback->word_size))
            fail(it, slot, "unstable", "value %u is %" PRIu64 ", and was %" PRIu64 " in readback %u", i, values[i],
                 use->values[i], use->readback->number);
    if (!use->readback || it->word_size > use->readback->word_size) {
        use->readback = it;
        use->slot = slot;
        memcpy(use->values, values, sizeof use->values);
    }
    if (it->type == VK_QUERY_TYPE_TRANSFORM_FEEDBACK_STREAM_EXT && values[0] > values[1])
        fail(it, slot, "feedback.order", "more primitives written than needed");
}

/* Checks one slot, and returns whether it is available. `result` is null for a copy. */
static inline int check_slot(const struct readback *it, uint32_t slot, const uint32_t *words, const VkResult *result)
{
    const struct slot *expected = &it->slots[slot];
    int is_partial = !!(it->flags & VK_QUERY_RESULT_PARTIAL_BIT), is_filled = 1, is_touched = 0, is_available;
    uint64_t values[MAX_VALUES] = {0}, word;
    if (expected->state == UNDEFINED)
        return 0;
    checked++;
    for (uint32_t i = 0; i < it->values; i++) {
        int is_written = read_word(it, words, i, i < MAX_VALUES ? &values[i] : &word);
        is_filled &= is_written;
        is_touched |= words[i * it->word_size / 4] != CANARY;
    }
    if (slot_size(it) > it->values * it->word_size) {
        if (!read_word(it, words, it->values, &word)) {
            fail(it, slot, "layout.unwritten", "word %u, its availability or status, was not written", it->values);
            return 0;
        }
        is_available = word != 0;
        int status = !(it->flags & WITH_STATUS) || !word ? 0 : word >> (8 * it->word_size - 1) ? -1 : 1;
        if (status * expected->status < 0)
            fail(it, slot, "status", "its sign is not the captured one");
        if (status < 0)
            return 1;
    } else if (result && *result == VK_SUCCESS && !is_partial) {
        is_available = 1;
    } else if (result && *result == VK_NOT_READY && it->count == 1) {
        is_available = 0;
    } else if (expected->state == AVAILABLE) {
        is_available = is_touched || !result || *result == VK_SUCCESS;
    } else {
        is_available = expected->state == FINAL && is_touched && !is_partial;
    }
    if (is_available && expected->state == UNAVAILABLE)
        fail(it, slot, "availability.unissued", "reported available, though it was reset and not issued since");
    else if (!is_available && expected->state == AVAILABLE)
        fail(it, slot, "availability.finished", "reported unavailable, though it was waited for");
    else if (is_available && !is_filled)
        fail(it, slot, "layout.unwritten", "it is available, but not all of its values were written");
    else if (is_available && expected->use)
        note_values(it, slot, values);
    else if (is_partial && is_filled && expected->use)
        memcpy(uses[expected->use].partial, values, sizeof values);
    if (!is_available && result && *result == VK_SUCCESS && !is_partial)
        fail(it, slot, "result-code", "VK_SUCCESS, though this slot is unavailable");
    return is_available;
}

/* Checks results that start `offset` bytes into a buffer, which goes on for MARGIN bytes after them. */
static inline void check(const struct readback *it, const uint32_t *buffer, size_t offset, const VkResult *result)
{
    for (size_t at = 0; at < offset + extent(it) + MARGIN; at += 4) {
        int is_inside = at >= offset && at - offset < extent(it) && (at - offset) % it->stride < slot_size(it);
        if (!is_inside && buffer[at / 4] != CANARY) {
            fail(it, 0, "layout.outside", "wrote outside the slots, at byte %lld counted from the first", (long long)(at - offset));
            break;
        }
    }
    uint32_t available = 0;
    for (uint32_t slot = 0; slot < it->count; slot++)
        available += check_slot(it, slot, buffer + (offset + slot * it->stride) / 4, result);
    if (result && *result == VK_NOT_READY && available == it->count)
        fail(it, 0, "result-code", "VK_NOT_READY, though every slot is available");
}

/* Calls vkGetQueryPoolResults, and checks what it wrote. */
static inline void get_results(VkDevice device, VkQueryPool pool, const struct readback *it)
{
    size_t words = (extent(it) + 2 * MARGIN) / 4;
    uint32_t *buffer = grown(NULL, words, 4);
    for (size_t i = 0; i < words; i++)
        buffer[i] = CANARY;
    VkResult result = CHECK(vkGetQueryPoolResults(device, pool, it->first, it->count, extent(it), buffer + MARGIN / 4, it->stride, it->flags));
    check(it, buffer, MARGIN, &result);
    free(buffer);
}

/* Memory that the host can read, for a second copy of results: the program's own may be anywhere. */
struct window { const uint32_t *words; size_t offset; };

static inline void barrier(VkCommandBuffer commands, VkPipelineStageFlags from, VkPipelineStageFlags to, VkAccessFlags access)
{
    VkMemoryBarrier memory = {VK_STRUCTURE_TYPE_MEMORY_BARRIER, NULL, VK_ACCESS_TRANSFER_WRITE_BIT, access};
    vkCmdPipelineBarrier(commands, from, to, 0, 1, &memory, 0, NULL, 0, NULL);
}

/* Repeats the vkCmdCopyQueryPoolResults that was just recorded, into a window. */
static inline struct window copy_to_window(VkDevice device, VkCommandBuffer commands, VkQueryPool pool, const struct readback *it, size_t offset)
{
    VkBufferCreateInfo info = {.sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .size = offset + extent(it) + MARGIN,
                               .usage = VK_BUFFER_USAGE_TRANSFER_DST_BIT};
    VkBuffer buffer;
    VkMemoryRequirements needs;
    CHECK(vkCreateBuffer(device, &info, NULL, &buffer));
    vkGetBufferMemoryRequirements(device, buffer, &needs);
    struct block *block = new_block(device, needs.size, needs.memoryTypeBits, 1, 0);
    CHECK(vkBindBufferMemory(device, buffer, block->handle, 0));
    const VkPipelineStageFlags transfer = VK_PIPELINE_STAGE_TRANSFER_BIT;
    barrier(commands, transfer, transfer, VK_ACCESS_TRANSFER_WRITE_BIT);
    vkCmdFillBuffer(commands, buffer, 0, VK_WHOLE_SIZE, CANARY);
    /* Without WAIT, the copy still has to find what the captured one found. */
    int waits = it->flags & VK_QUERY_RESULT_WAIT_BIT;
    barrier(commands, waits ? transfer : VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, transfer, VK_ACCESS_TRANSFER_WRITE_BIT);
    vkCmdCopyQueryPoolResults(commands, pool, it->first, it->count, buffer, offset, it->stride, it->flags);
    barrier(commands, transfer, VK_PIPELINE_STAGE_HOST_BIT, VK_ACCESS_HOST_READ_BIT);
    return (struct window){(const uint32_t *)block->mapped, offset};
}

static inline void check_copy(struct window window, const struct readback *it)
{
    check(it, window.words, window.offset, NULL);
}

static inline void check_timestamps(const struct timestamp *it)
{
    for (; it->use; it++) {
        const struct use *now = &uses[it->use], *before = &uses[it->after];
        uint32_t bits = families[family(it->family) % MAX_FAMILIES].timestampValidBits;
        if (!now->readback || bits == 0)
            continue;
        if (bits < 64 && now->values[0] >> bits)
            fail(now->readback, now->slot, "timestamp.bits", "bits are set above the %u valid ones", bits);
        if (!before->readback)
            continue;
        if (bits > 32 && (now->readback->word_size == 4 || before->readback->word_size == 4))
            bits = 32;
        uint64_t mask = UINT64_MAX >> (64 - bits), from = before->values[0] & mask, to = now->values[0] & mask;
        /* A clock may wrap, but not by most of its range, and it all but never stops on 0. */
        uint64_t forward = (to - from) & mask;
        if (to < from && from != UINT32_MAX && (forward > mask / 8 * 7 || (to == 0 && forward > mask / 4096)))
            fail(now->readback, now->slot, "timestamp.order", "%" PRIu64 " is lower than the earlier %" PRIu64, to, from);
    }
}

/* Compares the values with the captured ones, and returns the exit status. Each list ends in a zeroed entry. */
static inline int conclude(const struct expected *it, const struct timestamp *timestamps, int is_same_driver)
{
    unsigned missing = 0, compared = 0;
    check_timestamps(timestamps);
    for (; it->use; it++) {
        const struct use *first = &uses[it->use];
        const uint64_t *range = is_same_driver ? it->strict : it->portable;
        uint64_t sum = 0;
        uint32_t seen = 0;
        for (uint32_t view = 0; view < it->views; view++) {
            seen += first[view].readback != NULL;
            sum += first[view].values[it->index];
        }
        missing += seen < it->views;
        if (seen < it->views || (first->readback->word_size == 4 && sum >= UINT32_MAX))
            continue;
        compared++;
        if (sum < range[0] || sum > range[1])
            fail(first->readback, first->slot, it->rule, "%s is %" PRIu64 "; captured %" PRIu64 ", allowed %" PRIu64 " to %" PRIu64,
                 it->name, sum, it->captured, range[0], range[1]);
        /* Where any number but 0 will do, so will any partial one. */
        if (first->partial[it->index] > sum && (sum == 0 || it->strict[1] != UINT64_MAX))
            fail(first->readback, first->slot, "partial", "%s was %" PRIu64 " with PARTIAL, and %" PRIu64 " in the end",
                 it->name, first->partial[it->index], sum);
    }
    if (failures)
        printf("FAIL on %s: %u findings\n", properties.deviceName, failures);
    else if (missing)
        printf("INCOMPLETE on %s: %u captured values never became available\n", properties.deviceName, missing);
    else
        printf("PASS on %s: %u slots checked, %u values compared\n", properties.deviceName, checked, compared);
    return failures ? FAILED : missing ? UNSUPPORTED : 0;
}
