//! `vkqtrace export`: a trace in a form that needs no vkqtrace.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use inspector::perfetto::Timeline;
use inspector::text::{counted, shell_path};
use trace_format::Trace;

use crate::{input, output, report_files};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// A C program that repeats the calls and checks the query results
    C,
    /// A timeline of submissions, debug labels and timestamp intervals
    Perfetto,
}

/// Write a trace in a form that needs no vkqtrace
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vkqtrace export small.vkq --to c -o repro.c && cc repro.c -lvulkan && ./a.out")]
pub struct Args {
    /// The trace
    file: PathBuf,
    /// The form
    #[arg(long, value_enum, ignore_case = true)]
    to: Format,
    /// The file to write
    #[arg(short, long, value_name = "PATH")]
    output: PathBuf,
}

/// Writes the file.
pub fn run(args: Args) -> Result<ExitCode> {
    let trace = input::open(&args.file)?;
    output::target(&args.output, [&*args.file])?;
    input::warn_of_loss(&args.file, &trace);
    match args.to {
        Format::C => to_c(&args, &trace)?,
        Format::Perfetto => to_perfetto(&args, &trace)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn to_perfetto(args: &Args, trace: &Trace) -> Result<()> {
    let timeline = Timeline::new(trace, &input::model(&args.file, trace)?);
    let timeline = timeline.with_context(|| format!("cannot export {}", input::shown(&args.file)))?;
    if !timeline.has_times() {
        output::note("the program read no timestamps, so the timeline has only the order of its calls");
    }
    report_files::write(Some(&args.output), |out| timeline.write(out))
}

fn to_c(args: &Args, trace: &Trace) -> Result<()> {
    let model = input::model(&args.file, trace)?;
    let mut data_name = args.output.file_name().unwrap_or_default().to_owned();
    data_name.push(".data");
    let program = reproducer::c::export(trace, &model, data_name.as_encoded_bytes());
    let program = program.with_context(|| format!("cannot export {}", input::shown(&args.file)))?;
    let write = |path: &Path, bytes: &[u8]| {
        output::target(path, [&*args.file])?;
        std::fs::write(path, bytes).with_context(|| format!("cannot write {}", input::shown(path)))
    };
    if !program.data.is_empty() {
        let path = args.output.with_file_name(data_name);
        write(&path, &program.data)?;
        output::note(format_args!("the program's data is in {}; keep the two together", input::shown(&path)));
    }
    write(&args.output, program.source.as_bytes())?;
    let (shown, all) = (input::shown(&args.output), model.readbacks.len() as u64);
    output::print(|out| {
        writeln!(
            out,
            "{shown} checks {} of {}\nnext: cc {} -lvulkan && ./a.out",
            program.checked,
            counted(all, "readback"),
            shell_path(&args.output)
        )
    })
}
