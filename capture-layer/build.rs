//! Links the layer so that it is never unloaded.

fn main() {
    // The loader unloads layers with the last instance, but one trace spans all of a process's instances.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
}
