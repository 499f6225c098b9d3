//! End-to-end tests, their Vulkan programs and the test driver.
