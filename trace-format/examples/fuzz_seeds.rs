//! Makes first inputs for the targets in `fuzz/` from real traces: `fuzz_seeds CORPUS TRACE...`.

use std::collections::HashSet;
use std::error::Error;
use std::path::PathBuf;

use trace_format::Trace;
use trace_format::api::{COMMANDS, Order};
use trace_format::call::Trailer;
use trace_format::container::forge::{self, Record, tag};

/// Longer records, mostly shaders and textures, only slow the fuzzer down.
const LONGEST: usize = 400;

/// An active spool block that holds `records`, the last of them still inside the driver.
fn block(thread: u32, records: &[Record]) -> Vec<u8> {
    let (whole, all) = (forge::join(&records[..records.len().saturating_sub(1)]), forge::join(records));
    let header = [1, thread, thread, 0, whole.len() as u32, all.len() as u32, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    [header.map(u32::to_le_bytes).as_flattened(), &all].concat()
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut paths = std::env::args_os().skip(1).map(PathBuf::from);
    let corpus = paths.next().ok_or("usage: fuzz_seeds CORPUS TRACE...")?;
    let mut count = 0;
    let mut keep = |target: &str, parts: &[&[u8]]| {
        count += 1;
        std::fs::create_dir_all(corpus.join(target))?;
        std::fs::write(corpus.join(target).join(count.to_string()), parts.concat())
    };
    let mut seen = HashSet::new();
    for (index, path) in paths.enumerate() {
        let mut records = forge::records(&Trace::open(&path)?).ok_or("a trace is malformed")?;
        for Record { tag, body, .. } in records.iter().filter(|it| it.body.len() <= 4 * LONGEST) {
            let Some(command) = COMMANDS.get(usize::from(*tag)).filter(|_| seen.insert((*tag, body.len()))) else {
                continue;
            };
            let (body, has_outputs) = match Trailer::split(body).filter(|_| command.order != Order::Recording) {
                Some((body, trailer)) => (body, matches!(trailer, Trailer::Returned(_))),
                None => (&body[..], false),
            };
            keep("decoder", &[&tag.to_le_bytes(), &[has_outputs.into()], body])?;
        }
        records.retain(|record| record.body.len() <= LONGEST || matches!(record.tag, tag::DEVICE | tag::READBACK));
        if records.len() > 400 {
            continue;
        }
        keep("container", &[b"R", &forge::join(&records)])?;
        if index % 8 == 0 {
            let file = std::fs::read(&path)?;
            keep("container", &[&file])?;
            keep("container", &[b"M", &file])?;
            keep("container", &[b"D", &forge::join(&records)])?;
            let (first, second) = records.split_at(records.len() / 2);
            let mut blocks = [block(0, first), block(1, second)];
            let longer = blocks[0].len().max(blocks[1].len());
            blocks.iter_mut().for_each(|block| block.resize(longer, 0));
            keep("container", &[b"S", &blocks.concat()])?;
        }
    }
    Ok(())
}
