//! Turns a trace into one C file that repeats its calls and checks its query results.
//!
//! `values` writes any argument from the API's tables, `calls` writes the statements with the help of `device`,
//! `memory` and `waits`, and `checks` says what the results must be. The C in `runtime/` does at run time what
//! depends on the device.

mod calls;
mod checks;
mod data;
mod declarations;
mod device;
mod memory;
mod text;
mod values;
mod waits;

use std::collections::BTreeMap;
use std::fmt::Write;

use ash::vk::ImageLayout;
use inspector::model::Model;
use rustc_hash::{FxHashMap, FxHashSet};
use trace_format::api::Enum;
use trace_format::objects::Objects;
use trace_format::records::Device;
use trace_format::{Decoded, Event, Trace};

use text::{braces, indented, literal, shown};

const RUNTIME: [&str; 3] =
    [include_str!("runtime/device.c"), include_str!("runtime/memory.c"), include_str!("runtime/results.c")];
/// Compilers are slow on long functions, so one holds no more statements than this.
const PART: usize = 200;
/// No compiler is of use on more calls, or on more bytes of source, and the data is held in memory.
const MAX_CALLS: u64 = 2_000_000;
const MAX_BYTES: usize = 1 << 30;

const PREFACE: &str = "\
/* Repeats the calls of a Vulkan trace, and checks the results of its queries. Written by `vkqtrace export`.
 *
 *     cc repro.c -o repro -lvulkan && ./repro [DEVICE INDEX]
 *
 * Exit status: 0 if all is well; 1 if a result differs from the captured one or breaks the specification;
 * 2 for wrong usage; 3 if the device cannot run this; 4 if the driver hangs or loses the device.
 *
 * The calls are at the end of the file, from part_1() on. All that comes first is support code and data. */

";

/// Why one call cannot be written.
type Refusal = String;

/// Why a trace cannot be exported.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// It cannot be read.
    #[error(transparent)]
    Trace(#[from] trace_format::Error),
    /// It holds a call that the program cannot repeat.
    #[error("call {call}, {command}: {why}")]
    Call {
        /// The call's number.
        call: u64,
        /// Its command.
        command: &'static str,
        /// What stands in the way.
        why: String,
    },
    /// It is past a limit.
    #[error("it has more than {MAX_CALLS} calls or {MAX_BYTES} bytes of source and data; minimize it first")]
    TooLarge,
}

/// An exported trace.
pub struct Program {
    /// The C file.
    pub source: String,
    /// The file that goes beside it; empty if the source holds all the data.
    pub data: Vec<u8>,
    /// How many of the trace's readbacks it checks.
    pub checked: usize,
}

/// Objects are keyed by their captured handles.
struct Exporter<'a> {
    model: &'a Model,
    objects: Objects,
    declarations: declarations::Declarations,
    data: data::Data,
    checks: checks::Checks<'a>,
    globals: String,
    variables: FxHashSet<String>,
    /// What the call at hand declares, and then what it does.
    locals: Vec<String>,
    lines: Vec<String>,
    /// The variable of the device of the call at hand, and the captured family of its queue or command buffer.
    device: String,
    family: Option<u32>,
    /// The same for each device, queue and command buffer.
    owners: FxHashMap<u64, (String, Option<u32>)>,
    devices: BTreeMap<String, (&'a Device, waits::Work)>,
    /// The family of each command pool.
    pools: FxHashMap<u64, u32>,
    /// Of each buffer and memory.
    sizes: FxHashMap<(u8, u64), u64>,
    /// The layout of each linear image that is not yet bound.
    rows: FxHashMap<u64, String>,
    /// The offset, stride and count of each entry of each template.
    templates: FxHashMap<u64, Vec<[u64; 3]>>,
    /// The arguments that make an image of each swapchain, and how many were made.
    swapchains: FxHashMap<u64, (String, usize)>,
    /// By copy command, the device of its window.
    windows: FxHashMap<u64, String>,
    has_addresses: bool,
    /// The minor version of Vulkan to ask for.
    version: u32,
}

impl Exporter<'_> {
    fn say(&mut self, line: String) {
        self.lines.push(line);
    }

    /// The statement of the event at hand, if it has one.
    fn take_statement(&mut self) -> Option<String> {
        let (locals, lines) = (std::mem::take(&mut self.locals), std::mem::take(&mut self.lines));
        match (locals.is_empty(), lines.is_empty()) {
            (_, true) => None,
            (true, _) => Some(lines.join("\n")),
            (false, _) => Some(format!("{{\n{}\n}}", indented(&[locals, lines].concat().join("\n")))),
        }
    }

    fn statements(&mut self, trace: &Trace) -> Result<Vec<String>, Error> {
        let (mut reader, mut decoded, mut statements) = (trace.reader_with_writes(), Decoded::default(), Vec::new());
        decoded.drop_from_chains(|structure| capabilities::is_withheld(structure.owners));
        for layout in [ImageLayout::PRESENT_SRC_KHR, ImageLayout::SHARED_PRESENT_KHR].map(|it| it.as_raw() as u32) {
            Enum::named("VkImageLayout")
                .inspect(|of| decoded.replace_enumerant(of, layout, ImageLayout::GENERAL.as_raw() as u32));
        }
        let (mut last, mut bytes) = ((0, "the start"), 0);
        while let Some(event) = reader.next()? {
            let mut written = Ok(());
            match &event {
                Event::Call(call) => {
                    last = (call.number, call.command.name);
                    if capabilities::had_effect(call) {
                        call.decode(&mut decoded)?;
                        self.objects.observe(call.command, &decoded);
                        written = self.call(call, &mut decoded);
                    }
                }
                Event::Write(write) => written = self.host_write(write),
                Event::Readback(readback) => self.readback(readback),
                Event::LinearImage(layout) => self.linear_image(layout),
                Event::Device(_) => {}
            }
            written.map_err(|why| Error::Call { call: last.0, command: last.1, why })?;
            if let Some(statement) = self.take_statement() {
                bytes += statement.len();
                statements.push(if matches!(event, Event::Call(_)) {
                    format!("/* {} */ {statement}", last.0)
                } else {
                    statement
                });
            }
            if bytes + self.data.file.len() > MAX_BYTES {
                return Err(Error::TooLarge);
            }
        }
        self.settle_all();
        statements.extend(self.take_statement());
        Ok(statements)
    }

    fn main(&self, trace: &Trace, parts: usize, data_name: &[u8]) -> String {
        let with_results = self
            .model
            .snapshots()
            .next()
            .map(|(_, read, _)| self.model.pools[read.pool].device_in(&self.model.devices));
        let captured = with_results.or(self.model.devices.last()).cloned().unwrap_or_default();
        let origin = format!("{} was captured on {}, {}", trace.summary().program.name, captured.name, captured.driver);
        let mut lines = vec![
            format!("static const uint8_t captured_build[] = {};", braces(&captured.build.map(|it| it.to_string()))),
            format!("puts({});", shown(&origin)),
            format!("open_device({}, argc > 1 ? argv[1] : NULL);", self.version.clamp(3, 16)),
            format!("uses = grown(NULL, {}, sizeof *uses);", self.checks.uses + 1),
        ];
        if !self.data.file.is_empty() {
            lines.push(format!("data_file = load_data(argv[0], {}, {});", literal(data_name), self.data.file.len()));
        }
        lines.extend((1..=parts).map(|part| format!("part_{part}();")));
        lines.push(format!(
            "int is_same_driver = strcmp(properties.deviceName, {}) == 0 &&\n    properties.driverVersion == {:#x}u && \
             memcmp(properties.pipelineCacheUUID, captured_build, VK_UUID_SIZE) == 0;",
            literal(&captured.name),
            captured.driver_version
        ));
        lines.push(
            "int status = conclude(expected, timestamps, is_same_driver);\nfflush(stdout);\n_Exit(status);".into(),
        );
        format!("\nint main(int argc, char **argv)\n{{\n{}\n}}\n", indented(&lines.join("\n")))
    }
}

/// Exports a trace. `data_name` is the name that the program looks for its data file under.
pub fn export(trace: &Trace, model: &Model, data_name: &[u8]) -> Result<Program, Error> {
    if trace.summary().calls > MAX_CALLS {
        return Err(Error::TooLarge);
    }
    let mut exporter = Exporter {
        model,
        checks: checks::Checks::new(model),
        objects: Default::default(),
        declarations: Default::default(),
        data: Default::default(),
        globals: Default::default(),
        variables: Default::default(),
        locals: Default::default(),
        lines: Default::default(),
        device: Default::default(),
        family: None,
        owners: Default::default(),
        devices: Default::default(),
        pools: Default::default(),
        sizes: Default::default(),
        rows: Default::default(),
        templates: Default::default(),
        swapchains: Default::default(),
        windows: Default::default(),
        has_addresses: false,
        version: 0,
    };
    let statements = exporter.statements(trace)?;
    let mut source = PREFACE.to_owned() + &RUNTIME.concat();
    exporter.declarations.write(&mut source);
    let file = if exporter.data.file.is_empty() { "" } else { "static const uint8_t *data_file;\n" };
    _ = write!(source, "\n/* ---- Shaders and data ---- */\n\n{file}{}", exporter.data.arrays);
    exporter.checks.write(&mut source);
    _ = write!(source, "\n/* ---- The calls, each with its number in the trace ---- */\n\n{}", exporter.globals);
    for (part, statements) in (1..).zip(statements.chunks(PART)) {
        _ = write!(source, "\nstatic void part_{part}(void)\n{{\n{}\n}}\n", indented(&statements.join("\n")));
    }
    source += &exporter.main(trace, statements.len().div_ceil(PART), data_name);
    Ok(Program { source, checked: exporter.checks.checked, data: exporter.data.file })
}
