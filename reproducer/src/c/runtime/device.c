/* ---- Support: the device and its queues ---- */

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vulkan.h>
#if defined(__unix__) || defined(__APPLE__)
#include <signal.h>
#include <unistd.h>
#define HAS_ALARM
#endif

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define CHECK(...) check_result((__VA_ARGS__), __LINE__)

enum { FAILED = 1, BAD_INPUT = 2, UNSUPPORTED = 3, BROKEN = 4 };
enum { MAX_FAMILIES = 64, MAX_QUEUES = 16, HANG_SECONDS = 120 };

static VkInstance instance;
static VkPhysicalDevice physical_device;
static VkPhysicalDeviceProperties properties;
static VkPhysicalDeviceFeatures enabled_features;
static VkQueueFamilyProperties families[MAX_FAMILIES];
/* By captured family: the one here, and the first of its queues that stands for the captured ones. */
static uint32_t family_here[MAX_FAMILIES], first_queue[MAX_FAMILIES];
static struct { VkDevice device; VkQueue queue; } *queues;
static size_t queue_count;

static inline void stop(int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    fflush(NULL);
    /* A driver's own exit handlers may wait for work that will never end. */
    _Exit(status);
}

static inline void *grown(void *old, size_t count, size_t size)
{
    void *made = old ? realloc(old, count * size) : calloc(count + 1, size);
    if (!made)
        stop(UNSUPPORTED, "out of memory");
    return made;
}

#ifdef HAS_ALARM
static void on_alarm(int number)
{
    static const char message[] = "the driver hangs\n";
    ssize_t written = write(2, message, sizeof message - 1);
    (void)number, (void)written;
    _exit(BROKEN);
}
#endif

static inline VkResult check_result(VkResult result, int line)
{
#ifdef HAS_ALARM
    signal(SIGALRM, on_alarm);
    alarm(HANG_SECONDS);
#endif
    if (result < 0)
        stop(result == VK_ERROR_DEVICE_LOST ? BROKEN : UNSUPPORTED, "line %d: the call failed with VkResult %d", line, result);
    return result;
}

static inline float float_of(uint32_t bits)
{
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* Opens the device with this index, or else the first graphics card, or else the first device. */
static inline void open_device(uint32_t minor_version, const char *index)
{
    VkApplicationInfo application = {.sType = VK_STRUCTURE_TYPE_APPLICATION_INFO, .pApplicationName = "repro"};
    VkInstanceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO, .pApplicationInfo = &application};
    VkPhysicalDevice devices[64];
    uint32_t count = 0;
    /* Some drivers hide from an instance that is newer than they are. */
    for (; count == 0 && minor_version > 0; minor_version--) {
        application.apiVersion = VK_MAKE_API_VERSION(0, 1, minor_version, 0);
        if (vkCreateInstance(&info, NULL, &instance) != VK_SUCCESS)
            continue;
        count = COUNT(devices);
        if (vkEnumeratePhysicalDevices(instance, &count, devices) < 0)
            count = 0;
    }
    if (count == 0)
        stop(UNSUPPORTED, "no Vulkan 1.1 driver has a device to offer");
    char *end = NULL;
    unsigned long chosen = index ? strtoul(index, &end, 10) : 0;
    if (index && (end == index || *end || chosen >= count))
        stop(BAD_INPUT, "the only argument is the index of a device, from 0 to %u", count - 1);
    for (uint32_t i = count; !index && i-- > 0;) {
        vkGetPhysicalDeviceProperties(devices[i], &properties);
        if (properties.deviceType == VK_PHYSICAL_DEVICE_TYPE_DISCRETE_GPU)
            chosen = i;
    }
    physical_device = devices[chosen];
    vkGetPhysicalDeviceProperties(physical_device, &properties);
}

static inline int has_extension(const char *name)
{
    static VkExtensionProperties *offered;
    static uint32_t count;
    if (!offered) {
        CHECK(vkEnumerateDeviceExtensionProperties(physical_device, NULL, &count, NULL));
        offered = grown(NULL, count, sizeof *offered);
        CHECK(vkEnumerateDeviceExtensionProperties(physical_device, NULL, &count, offered));
    }
    for (uint32_t i = 0; i < count; i++)
        if (strcmp(offered[i].extensionName, name) == 0)
            return 1;
    return 0;
}

static inline void require(int is_there, const char *what)
{
    if (!is_there)
        stop(UNSUPPORTED, "%s lacks %s", properties.deviceName, what);
}

/* A queue family of the captured device, and how many of its queues the program asked for. */
struct captured_family { uint32_t index; VkQueueFlags flags; uint32_t queues; };
/* A structure of features, and how many it has. */
struct features { void *structure; uint32_t count; const char *name; };

static inline uint32_t choose_family(VkQueueFlags wanted, uint32_t count)
{
    const VkQueueFlags shading = VK_QUEUE_GRAPHICS_BIT | VK_QUEUE_COMPUTE_BIT;
    uint32_t best = count, best_cost = UINT32_MAX;
    for (uint32_t i = 0; i < count; i++) {
        VkQueueFlags has = families[i].queueFlags;
        uint32_t cost = 4 * !!(wanted & ~has & ~VK_QUEUE_TRANSFER_BIT) + 2 * !families[i].timestampValidBits + (has != wanted);
        if (!(wanted & shading & ~has) && (has & (shading | VK_QUEUE_TRANSFER_BIT | wanted)) && cost < best_cost)
            best = i, best_cost = cost;
    }
    require(best < count, "a queue family like the captured one");
    return best;
}

/* Turns off the features that the device lacks, and returns whether any is left. */
static inline int fit_features(VkBool32 *wanted, const VkBool32 *offered, uint32_t count, const char *name)
{
    int is_any_left = 0, is_any_lost = 0;
    for (uint32_t i = 0; i < count; i++) {
        is_any_lost |= wanted[i] && !offered[i];
        is_any_left |= wanted[i] = wanted[i] && offered[i];
    }
    if (is_any_lost)
        printf("note: the device lacks some of %s\n", name);
    return is_any_left;
}

/* Creates a device with as much of what the program enabled as there is. Each list ends in a zeroed entry. */
static inline VkDevice create_device(const struct captured_family *captured, const char **extensions,
                                     VkPhysicalDeviceFeatures basic, const struct features *features)
{
    static const float priorities[MAX_QUEUES];
    VkDeviceQueueCreateInfo queue_infos[MAX_FAMILIES];
    VkDeviceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO, .pQueueCreateInfos = queue_infos,
                               .ppEnabledExtensionNames = extensions, .pEnabledFeatures = &basic};
    uint32_t family_count = MAX_FAMILIES, asked[MAX_FAMILIES] = {0};
    vkGetPhysicalDeviceQueueFamilyProperties(physical_device, &family_count, families);
    for (; captured->queues; captured++) {
        uint32_t here = family_here[captured->index] = choose_family(captured->flags, family_count);
        first_queue[captured->index] = asked[here];
        asked[here] += captured->queues;
    }
    for (uint32_t i = 0; i < family_count; i++) {
        if (families[i].queueCount > MAX_QUEUES)
            families[i].queueCount = MAX_QUEUES;
        if (asked[i])
            queue_infos[info.queueCreateInfoCount++] = (VkDeviceQueueCreateInfo){
                .sType = VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, .queueFamilyIndex = i, .pQueuePriorities = priorities,
                .queueCount = asked[i] < families[i].queueCount ? asked[i] : families[i].queueCount};
    }
    for (const char **name = extensions; *name; name++) {
        if (has_extension(*name))
            extensions[info.enabledExtensionCount++] = *name;
        else
            printf("note: the device lacks %s\n", *name);
    }
    VkPhysicalDeviceFeatures2 offered = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2};
    vkGetPhysicalDeviceFeatures2(physical_device, &offered);
    fit_features((VkBool32 *)&basic, (VkBool32 *)&offered.features, sizeof basic / sizeof(VkBool32), "VkPhysicalDeviceFeatures");
    enabled_features = basic;
    for (; features->structure; features++) {
        VkBaseOutStructure *wanted = features->structure, *twin = grown(NULL, features->count + 1, sizeof *twin);
        twin->sType = wanted->sType;
        offered.pNext = twin;
        vkGetPhysicalDeviceFeatures2(physical_device, &offered);
        if (fit_features((VkBool32 *)(wanted + 1), (VkBool32 *)(twin + 1), features->count, features->name)) {
            wanted->pNext = (VkBaseOutStructure *)info.pNext;
            info.pNext = wanted;
        }
        free(twin);
    }
    VkDevice device;
    CHECK(vkCreateDevice(physical_device, &info, NULL, &device));
    return device;
}

/* The family that stands for a captured one. */
static inline uint32_t family(uint32_t captured)
{
    return captured < MAX_FAMILIES ? family_here[captured] : captured;
}

static inline VkQueue get_queue(VkDevice device, uint32_t captured, uint32_t index)
{
    VkQueue queue;
    uint32_t here = family(captured);
    vkGetDeviceQueue(device, here, (first_queue[captured] + index) % families[here].queueCount, &queue);
    queues = grown(queues, queue_count + 1, sizeof *queues);
    queues[queue_count].device = device;
    queues[queue_count++].queue = queue;
    return queue;
}

/* Puts the families of a shared resource in terms of this device, where they may be fewer. */
static inline void share(VkSharingMode *mode, uint32_t *count, const uint32_t **indices)
{
    static uint32_t distinct[MAX_FAMILIES];
    uint64_t seen = 0;
    for (uint32_t i = 0; i < *count; i++)
        seen |= 1ull << family((*indices)[i]) % MAX_FAMILIES;
    *count = 0;
    for (uint32_t i = 0; i < MAX_FAMILIES; i++)
        if (seen >> i & 1)
            distinct[(*count)++] = i;
    *indices = distinct;
    if (*count < 2)
        *mode = VK_SHARING_MODE_EXCLUSIVE;
}

/* Finds a command that is newer than Vulkan 1.0, under the first of its names that the device has. */
#define FIND(name, ...) find_command(device, &vk.name, (const char *[]){__VA_ARGS__, NULL})

static inline void lack_command(void)
{
    require(0, "a command that the program calls; the notes above may say which extension it is from");
}

static inline void find_command(VkDevice device, void *pointer, const char *const *names)
{
    PFN_vkVoidFunction found;
    memcpy(&found, pointer, sizeof found);
    while (*names && !vkGetDeviceProcAddr(device, *names))
        names++;
    /* Of several devices, only the one that it is called on needs to have it. */
    found = *names ? vkGetInstanceProcAddr(instance, *names) : found ? found : lack_command;
    memcpy(pointer, &found, sizeof found);
}

/* Waits for all submitted work. Where some of it may itself be waiting for the host, waits only for a while. */
static inline void settle(VkDevice device, int may_be_blocked)
{
    if (!may_be_blocked)
        CHECK(vkDeviceWaitIdle(device));
    for (size_t i = 0; may_be_blocked && i < queue_count; i++) {
        VkFence fence;
        if (queues[i].device != device)
            continue;
        CHECK(vkCreateFence(device, &(VkFenceCreateInfo){.sType = VK_STRUCTURE_TYPE_FENCE_CREATE_INFO}, NULL, &fence));
        CHECK(vkQueueSubmit(queues[i].queue, 0, NULL, fence));
        if (CHECK(vkWaitForFences(device, 1, &fence, VK_TRUE, 2000000000)) == VK_SUCCESS)
            vkDestroyFence(device, fence, NULL);
    }
}

/* The program polled until it saw this event set. */
static inline void wait_for_event(VkDevice device, VkEvent event)
{
    while (vkGetEventStatus(device, event) == VK_EVENT_RESET) {
    }
    CHECK(vkGetEventStatus(device, event));
}

/* Signals or consumes a semaphore, as a swapchain or another process did at capture. */
static inline void set_semaphore(VkQueue queue, VkSemaphore semaphore, int is_signalled)
{
    VkPipelineStageFlags stage = VK_PIPELINE_STAGE_ALL_COMMANDS_BIT;
    VkSubmitInfo info = {.sType = VK_STRUCTURE_TYPE_SUBMIT_INFO, .pWaitDstStageMask = &stage,
                         .waitSemaphoreCount = !is_signalled, .pWaitSemaphores = &semaphore,
                         .signalSemaphoreCount = is_signalled, .pSignalSemaphores = &semaphore};
    CHECK(vkQueueSubmit(queue, 1, &info, VK_NULL_HANDLE));
}

/* Reads the file of data, from beside the program, from beside its source, or from the working folder. */
static inline const uint8_t *load_data(const char *program, const char *name, size_t size)
{
    const char *neighbours[] = {program, __FILE__, ""};
    for (size_t i = 0; i < COUNT(neighbours); i++) {
        const char *slash = strrchr(neighbours[i], '/');
        char path[4096];
        snprintf(path, sizeof path, "%.*s%s", slash ? (int)(slash + 1 - neighbours[i]) : 0, neighbours[i], name);
        FILE *file = fopen(path, "rb");
        if (!file)
            continue;
        uint8_t *data = grown(NULL, size, 1);
        if (fread(data, 1, size + 1, file) != size)
            stop(BAD_INPUT, "%s is not the file that was exported with this program", path);
        fclose(file);
        return data;
    }
    stop(BAD_INPUT, "cannot find %s; put it beside the program", name);
    return NULL;
}
