//! The layer's name, its manifest, and the environment variables that steer it.

/// The name by which the loader knows the layer.
pub const LAYER_NAME: &str = "VK_LAYER_VKQTRACE_capture";
/// The file name of its library.
pub const LIBRARY: &str = "libvkqtrace_layer.so";
/// Its manifest, for a folder that holds the library too.
pub const MANIFEST: &str = include_str!("../VkLayer_vkqtrace.json");

/// The trace's path. The default is the program's name with `.vkq`, in the working folder.
pub const OUTPUT: &str = "VKQTRACE_OUTPUT";
/// `compare` finds host writes by comparing contents even where the kernel could report them.
pub const TRACKING: &str = "VKQTRACE_TRACKING";
/// Profiles, separated by colons. The program sees only what their devices offer too.
pub const PORTABLE_TO: &str = "VKQTRACE_PORTABLE_TO";
/// Set by `vkqtrace capture`: a folder in which each process says where its trace is.
pub const RUN_FOLDER: &str = "VKQTRACE_RUN_FOLDER";
/// Set by `vkqtrace capture`: its process id. It seals the trace of its own child, whose exit status it sees.
pub const PARENT: &str = "VKQTRACE_PARENT";
