
/* ---- Support: memory ----
 * A captured allocation is only noted. Real memory is made when something is bound, by this device's own types, sizes
 * and alignments, and the host's writes go to every block that stands for those bytes. */

/* Where the rows of one subresource of a linear image lay at capture, and where they lie here. */
struct rows { VkImageSubresource subresource; VkSubresourceLayout captured, here; };

struct block {
    struct block *next;
    VkDeviceMemory handle;
    /* The captured offset of its first byte. */
    VkDeviceSize start, size;
    uint32_t type;
    int holds_images;
    uint8_t *mapped;
    struct rows *rows;
    size_t row_count;
};

struct memory {
    VkDevice device;
    VkDeviceSize size;
    int is_host_visible, has_addresses;
    /* All that the host has written. */
    uint8_t *written;
    struct block *blocks;
};

static struct { uint64_t captured, size, here; } *addresses;
static size_t address_count;

static inline void learn_address(uint64_t captured, uint64_t size, uint64_t here)
{
    addresses = grown(addresses, address_count + 1, sizeof *addresses);
    addresses[address_count].captured = captured;
    addresses[address_count].size = size;
    addresses[address_count++].here = here;
}

/* The device address that stands for a captured one. Any other number stays as it is. */
static inline uint64_t address(uint64_t captured)
{
    /* A pointer just past the end of a buffer is that buffer's, unless another starts there. */
    for (uint64_t past = 0; past < 2; past++)
        for (size_t i = address_count; i-- > 0;)
            if (captured - addresses[i].captured < addresses[i].size + past)
                return captured - addresses[i].captured + addresses[i].here;
    return captured;
}

/* A copy of some bytes that are meant for `offset`, with each aligned word taken for an address. */
static inline const void *with_addresses(const void *bytes, size_t size, uint64_t offset)
{
    uint8_t *copy = memcpy(grown(NULL, size, 1), bytes, size);
    for (size_t at = -offset % 8; at + 8 <= size; at += 8) {
        uint64_t word;
        memcpy(&word, copy + at, 8);
        word = address(word);
        memcpy(copy + at, &word, 8);
    }
    return copy;
}

static inline struct block *new_block(VkDevice device, VkDeviceSize size, uint32_t types, int is_mapped, int has_addresses)
{
    const VkMemoryPropertyFlags mappable = VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT | VK_MEMORY_PROPERTY_HOST_COHERENT_BIT;
    const VkMemoryPropertyFlags wanted = is_mapped ? mappable : VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT;
    VkPhysicalDeviceMemoryProperties offered;
    vkGetPhysicalDeviceMemoryProperties(physical_device, &offered);
    VkMemoryAllocateFlagsInfo flags = {.sType = VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_FLAGS_INFO,
                                       .flags = VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT};
    VkMemoryAllocateInfo info = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, has_addresses ? &flags : NULL, size, 0};
    struct block *block = grown(NULL, 1, sizeof *block);
    /* Memory that the host does not write may be of any type, if the best is full. */
    for (int is_choosy = 1; is_choosy >= is_mapped; is_choosy--) {
        for (uint32_t type = 0; type < offered.memoryTypeCount; type++) {
            info.memoryTypeIndex = block->type = type;
            if (!(types >> type & 1) || (is_choosy && (offered.memoryTypes[type].propertyFlags & wanted) != wanted) ||
                vkAllocateMemory(device, &info, NULL, &block->handle) != VK_SUCCESS)
                continue;
            block->size = size;
            if (is_mapped) {
                CHECK(vkMapMemory(device, block->handle, 0, VK_WHOLE_SIZE, 0, (void **)&block->mapped));
                memset(block->mapped, 0, size);
            }
            return block;
        }
    }
    require(0, "memory of the kind and size that a resource needs");
    return NULL;
}

/* Where a captured byte lies in a block, if it does, and how many of the `size` that start there go the same way. */
static inline uint8_t *locate(const struct block *block, VkDeviceSize offset, VkDeviceSize *size)
{
    VkDeviceSize at = offset - block->start, run = block->size - at;
    uint8_t *found = block->mapped && !block->rows && at < block->size ? block->mapped + at : NULL;
    if (!found)
        run = !block->mapped ? *size : offset < block->start ? block->start - offset : block->rows ? 1 : *size;
    for (size_t i = 0; block->mapped && offset >= block->start && i < block->row_count; i++) {
        const VkSubresourceLayout *from = &block->rows[i].captured, *to = &block->rows[i].here;
        VkDeviceSize inside = at - from->offset;
        if (inside >= from->size || from->rowPitch == 0)
            continue;
        VkDeviceSize slice = from->depthPitch ? inside / from->depthPitch : 0;
        VkDeviceSize row = (inside - slice * from->depthPitch) / from->rowPitch;
        VkDeviceSize column = (inside - slice * from->depthPitch) % from->rowPitch;
        VkDeviceSize there = slice * to->depthPitch + row * to->rowPitch + column;
        if (column < to->rowPitch && there < to->size) {
            found = block->mapped + to->offset + there;
            run = (from->rowPitch < to->rowPitch ? from->rowPitch : to->rowPitch) - column;
            run = run < to->size - there ? run : to->size - there;
        }
    }
    *size = run < *size ? run : *size;
    return found;
}

static inline void copy_to_block(const struct block *block, VkDeviceSize offset, const uint8_t *bytes, VkDeviceSize size)
{
    for (VkDeviceSize done = 0, run; done < size; done += run) {
        run = size - done;
        uint8_t *to = locate(block, offset + done, &run);
        if (to)
            memcpy(to, bytes + done, run);
    }
}

static inline void update_block(const struct memory *memory, const struct block *block, VkDeviceSize offset, VkDeviceSize size)
{
    copy_to_block(block, offset, memory->written + offset, size);
    for (VkDeviceSize at = offset / 8 * 8; address_count && at < offset + size && at + 8 <= memory->size; at += 8) {
        uint64_t word, here;
        memcpy(&word, memory->written + at, 8);
        if ((here = address(word)) != word)
            copy_to_block(block, at, (uint8_t *)&here, 8);
    }
}

/* The program wrote these bytes to mapped memory. Null stands for zeros. */
static inline void host_write(struct memory *memory, VkDeviceSize offset, const void *bytes, VkDeviceSize size)
{
    if (!memory->written)
        memory->written = grown(NULL, memory->size, 1);
    if (bytes)
        memcpy(memory->written + offset, bytes, size);
    else
        memset(memory->written + offset, 0, size);
    for (struct block *block = memory->blocks; block; block = block->next)
        update_block(memory, block, offset, size);
}

/* Either the program or a shader wrote these bytes. Where a shader has written here, its words stay. */
static inline void uncertain_write(struct memory *memory, VkDeviceSize offset, const void *bytes, const void *before, VkDeviceSize size)
{
    for (VkDeviceSize at = 0; at < size; at += 4) {
        VkDeviceSize length = size - at < 4 ? size - at : 4;
        int is_untouched = 1;
        for (struct block *block = memory->blocks; block; block = block->next) {
            VkDeviceSize run = length;
            const uint8_t *now = locate(block, offset + at, &run);
            is_untouched &= !now || memcmp(now, (const uint8_t *)before + at, run) == 0;
        }
        if (is_untouched)
            host_write(memory, offset + at, (const uint8_t *)bytes + at, length);
    }
}

/* The block for a resource at a captured offset. Resources that overlapped share one wherever they can. */
static inline struct block *place(struct memory *memory, VkDeviceSize offset, VkMemoryRequirements needs, int is_image,
                                  struct rows *rows, size_t row_count)
{
    struct block *block;
    for (block = memory->blocks; block; block = block->next) {
        VkDeviceSize at = offset - block->start;
        if (!rows && !block->rows && block->holds_images == is_image && (!is_image || at == 0) && at <= block->size &&
            needs.size <= block->size - at && at % needs.alignment == 0 && needs.memoryTypeBits >> block->type & 1)
            return block;
    }
    int is_whole = !is_image && offset % needs.alignment == 0;
    VkDeviceSize size = !is_whole ? needs.size : offset + needs.size > memory->size ? offset + needs.size : memory->size;
    block = new_block(memory->device, size, needs.memoryTypeBits, memory->is_host_visible && (!is_image || rows), memory->has_addresses);
    block->start = is_whole ? 0 : offset;
    block->holds_images = is_image;
    block->rows = rows;
    block->row_count = row_count;
    block->next = memory->blocks;
    memory->blocks = block;
    if (memory->written && block->mapped)
        update_block(memory, block, 0, memory->size);
    return block;
}

static inline void bind_buffer(VkBuffer buffer, struct memory *memory, VkDeviceSize offset)
{
    VkMemoryRequirements needs;
    vkGetBufferMemoryRequirements(memory->device, buffer, &needs);
    struct block *block = place(memory, offset, needs, 0, NULL, 0);
    CHECK(vkBindBufferMemory(memory->device, buffer, block->handle, offset - block->start));
}

/* `rows` is for a linear image. */
static inline void bind_image(VkImage image, struct memory *memory, VkDeviceSize offset, struct rows *rows, size_t row_count)
{
    VkMemoryRequirements needs;
    vkGetImageMemoryRequirements(memory->device, image, &needs);
    for (size_t i = 0; i < row_count; i++)
        vkGetImageSubresourceLayout(memory->device, image, &rows[i].subresource, &rows[i].here);
    CHECK(vkBindImageMemory(memory->device, image, place(memory, offset, needs, 1, rows, row_count)->handle, 0));
}

static inline void free_memory(struct memory *memory)
{
    while (memory->blocks) {
        struct block *block = memory->blocks;
        memory->blocks = block->next;
        vkFreeMemory(memory->device, block->handle, NULL);
        free(block);
    }
    free(memory->written);
}

/* An ordinary image in place of one of a swapchain, so that no display is needed. */
static inline VkImage swapchain_image(VkDevice device, VkImageCreateFlags flags, VkFormat format, uint32_t width,
                                      uint32_t height, uint32_t layers, VkImageUsageFlags usage)
{
    VkImage image;
    VkImageCreateInfo info = {.sType = VK_STRUCTURE_TYPE_IMAGE_CREATE_INFO, .flags = flags, .imageType = VK_IMAGE_TYPE_2D,
                              .format = format, .extent = {width, height, 1}, .mipLevels = 1, .arrayLayers = layers,
                              .samples = VK_SAMPLE_COUNT_1_BIT, .usage = usage};
    CHECK(vkCreateImage(device, &info, NULL, &image));
    bind_image(image, &(struct memory){.device = device}, 0, NULL, 0);
    return image;
}
