//! Calls any command through a function pointer, with its arguments as one word each.

use std::ffi::{CStr, CString, c_void};

use ash::vk;
use trace_format::api::{COMMANDS, Command};

/// A parameter or a result that fits one word.
pub trait Word {
    /// As a word.
    fn pack(self) -> u64;
    /// From a word.
    fn unpack(word: u64) -> Self;
}

macro_rules! words {
    ($($ty:ty: |$value:pat_param| $pack:expr, |$word:pat_param| $unpack:expr;)*) => {$(
        impl Word for $ty {
            #[inline(always)]
            fn pack(self) -> u64 {
                let $value = self;
                $pack
            }
            #[inline(always)]
            fn unpack($word: u64) -> Self {
                $unpack
            }
        }
    )*};
}

words! {
    (): |()| 0, |_| {};
    u16: |value| value.into(), |word| word as u16;
    u32: |value| value.into(), |word| word as u32;
    u64: |value| value, |word| word;
    f32: |value| value.to_bits().into(), |word| f32::from_bits(word as u32);
}

type Thunk = unsafe fn(*const c_void, *const u64) -> u64;

macro_rules! thunks {
    ($(($($name:ident: $ty:ty),*) -> $result:ty;)*) => {
        const THUNKS: &[Thunk] = &[$(
            // SAFETY: `invoke` picks the thunk that has the function's signature, and there is a word a parameter.
            |function, words| unsafe {
                let function = std::mem::transmute::<*const c_void, unsafe extern "system" fn($($ty),*) -> $result>(function);
                let [$($name),*] = *words.cast::<[u64; _]>();
                function($(Word::unpack($name)),*).pack()
            }
        ),*];
    };
}
for_each_signature!(thunks);

macro_rules! by_command {
    ($($name:ident $signature:literal $params:tt -> $result:ty;)*) => {
        static BY_COMMAND: &[Thunk] = &[$(THUNKS[$signature]),*];
    };
}
for_each_command!(by_command);

/// Calls `function` as the command `id`, and returns its result (0 for `void`).
///
/// # Safety
/// `function` is that command, and `words` are valid arguments of it.
#[inline(always)]
pub unsafe fn invoke(id: u16, function: *const c_void, words: &[u64]) -> u64 {
    debug_assert_eq!(words.len(), Command::of(id).params.len());
    // SAFETY: the caller's promise.
    unsafe { BY_COMMAND[usize::from(id)](function, words.as_ptr()) }
}

/// As [`invoke`], for a command that is known while compiling. `words` may go on beyond its parameters.
///
/// # Safety
/// Likewise.
#[inline(always)]
pub unsafe fn invoke_known<const ID: u16>(function: *const c_void, words: &[u64]) -> u64 {
    // SAFETY: the caller's promise.
    unsafe { (const { BY_COMMAND[ID as usize] })(function, words.as_ptr()) }
}

/// The function for each command of an instance or a device.
pub struct Table(Box<[usize]>);

impl Table {
    /// Asks `lookup` for each command. One that it lacks is taken under another of its names.
    pub fn load(mut lookup: impl FnMut(&Command, &CStr) -> vk::PFN_vkVoidFunction) -> Table {
        let mut find = |command: &Command| CString::new(command.name).ok().and_then(|name| lookup(command, &name));
        let mut functions: Box<[usize]> =
            COMMANDS.iter().map(|command| find(command).map_or(0, |f| f as usize)).collect();
        for (from_alias, command) in [true, false].into_iter().flat_map(|pass| COMMANDS.iter().map(move |c| (pass, c)))
        {
            let (alias, canonical) = (usize::from(command.id), usize::from(command.canonical()));
            let (to, from) = if from_alias { (canonical, alias) } else { (alias, canonical) };
            if functions[to] == 0 {
                functions[to] = functions[from];
            }
        }
        Table(functions)
    }

    /// The function for the command `id`, or null.
    #[inline(always)]
    pub fn get(&self, id: u16) -> *const c_void {
        self.0[usize::from(id)] as *const c_void
    }

    /// The function with this name, or null: what `ash` loads its tables from.
    pub fn named(&self, name: &CStr) -> *const c_void {
        name.to_str().ok().and_then(Command::named).map_or(std::ptr::null(), |command| self.get(command.id))
    }
}
