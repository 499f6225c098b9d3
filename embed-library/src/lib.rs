//! Puts a dependency's shared library inside the program that depends on it, since `cargo install` installs nothing
//! but programs.
//!
//! Cargo builds a dependency of both types `rlib` and `cdylib` in one go, so the library costs no second build. Stable
//! Cargo does not say where it is, but the compiler is given the `rlib`, and the library lies beside that.

use std::path::PathBuf;

use proc_macro::TokenStream;

/// The compiler's arguments, with those that Cargo passed in a file.
fn compiler_arguments() -> impl Iterator<Item = String> {
    std::env::args_os().map(|argument| argument.to_string_lossy().into_owned()).flat_map(|argument| {
        let listed = argument.strip_prefix('@').and_then(|path| std::fs::read_to_string(path).ok());
        listed.map_or(vec![argument], |lines| lines.lines().map(String::from).collect())
    })
}

/// `shared_library!(name)` is the shared library of the dependency `name`, as a `&[u8]`.
///
/// It is empty where nothing is linked, as under `cargo check`.
#[proc_macro]
pub fn shared_library(name: TokenStream) -> TokenStream {
    let prefix = format!("{name}=");
    let paths = compiler_arguments().filter_map(|argument| argument.strip_prefix(&prefix).map(PathBuf::from));
    let code = match paths.into_iter().find(|path| path.extension().is_some_and(|it| it == "rlib")) {
        Some(rlib) => format!("include_bytes!({:?})", rlib.with_extension("so").to_string_lossy()),
        None => "&[]".into(),
    };
    code.parse().expect("both forms are expressions")
}
