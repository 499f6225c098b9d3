//! A trace that is cut or corrupt gives a prefix of itself, and a forged one gives an error at worst.

use std::path::Path;

use fastrand::Rng;
use tempfile::NamedTempFile;
use trace_format::api::cmd;
use trace_format::call::Trailer;
use trace_format::call::wire::put_number;
use trace_format::container::{Certainty, Expect, HostWrite, Lane, MAX_RECORD, PART, Recorder, seal};
use trace_format::records::{Device, Ending, Snapshot};
use trace_format::{Decoded, Error, Event, Trace};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::encoding::walk;
use crate::heap;

const FILE_HEADER: usize = 16;
const CHUNK_HEADER: usize = 46;
const FRAMES: u64 = 40;

/// A trace with every kind of record, in several chunks.
fn sample(sealed: bool) -> Vec<u8> {
    let file = NamedTempFile::new().unwrap();
    let recorder = Recorder::start(file.reopen().unwrap(), |error| panic!("{error}")).unwrap();
    let mut lanes = [Lane::new(recorder), Lane::new(recorder)];
    lanes[0].device(&Device { name: "one".into(), ..Device::default() });
    for frame in 0..FRAMES {
        let lane = &mut lanes[frame as usize % 2];
        for draw in 0..4 {
            let mut bytes = vec![7; 8];
            [frame, draw, 0, 0].into_iter().for_each(|number| put_number(&mut bytes, number));
            lane.begin_recording(cmd::CmdDraw, 7, &bytes);
            lane.publish();
        }
        let bytes = vec![frame as u8; if frame == 9 { PART } else { 8 }];
        lane.host_write(&HostWrite {
            memory: 1,
            offset: frame,
            certainty: Certainty::Host,
            bytes: &bytes,
            before: &[],
        });
        lane.expect(Expect { id: frame, count: 1, answered: true });
        lane.end_late(cmd::DeviceWaitIdle, &[1; 8], Trailer::Returned(0));
        lane.readback(frame, 0, &Snapshot::Taken { result: 0, first: 0, bytes: vec![frame as u8; 8] });
    }
    drop(lanes);
    recorder.stop();
    if sealed {
        seal(file.path(), |_| Some(Ending::Exited(Some(0)))).unwrap();
    }
    std::fs::read(file.path()).unwrap()
}

/// Each event as text, and whether the trace says that it is damaged.
fn read(path: &Path) -> Result<(Vec<String>, bool), Error> {
    let trace = Trace::open(path)?;
    let (mut reader, mut decoded, mut events) = (trace.reader_with_writes(), Decoded::default(), Vec::new());
    while let Some(event) = reader.next()? {
        events.push(match event {
            Event::Call(call) => format!("{} {} {}", call.number, call.command.name, walk(call.decode(&mut decoded)?)),
            Event::Write(write) => format!("{} {}", write.offset, xxh3_64(write.bytes)),
            Event::Readback(readback) => format!("{readback:?}"),
            Event::Device(device) => device.name,
            Event::LinearImage(image) => format!("{image:?}"),
        });
    }
    Ok((events, trace.summary().damage.is_some()))
}

fn read_bytes(bytes: &[u8]) -> Result<(Vec<String>, bool), Error> {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    read(file.path())
}

#[test]
fn a_trace_reads_the_same_sealed_or_not() {
    let (events, damaged) = read_bytes(&sample(true)).unwrap();
    assert_eq!((events.len() as u64, damaged), (1 + 7 * FRAMES, false));
    assert_eq!(read_bytes(&sample(false)).unwrap(), (events, false));
}

#[test]
fn a_cut_anywhere_is_damage_and_leaves_a_prefix() {
    let bytes = sample(true);
    let (all, mut most) = (read_bytes(&bytes).unwrap().0, 0);
    assert!((0..FILE_HEADER).all(|end| read_bytes(&bytes[..end]).is_err()));
    for end in FILE_HEADER..bytes.len() {
        let (events, damaged) = read_bytes(&bytes[..end]).unwrap();
        assert!(damaged && all.starts_with(&events) && events.len() >= most, "cut at {end}");
        most = events.len();
    }
    assert_eq!(most, all.len(), "a cut in the index loses no event");
}

#[test]
fn a_changed_bit_anywhere_is_damage_and_leaves_a_prefix() {
    let mut bytes = sample(true);
    let all = read_bytes(&bytes).unwrap().0;
    for at in 0..bytes.len() {
        bytes[at] ^= 1 << (at % 8);
        match read_bytes(&bytes) {
            Ok((events, damaged)) => assert!(damaged && all.starts_with(&events), "byte {at}"),
            Err(error) => assert!(at < FILE_HEADER, "byte {at}: {error}"),
        }
        bytes[at] ^= 1 << (at % 8);
    }
}

/// One chunk of a sealed trace, unpacked.
#[derive(Clone)]
struct Chunk {
    header: Vec<u8>,
    notes: Vec<u8>,
    raw: Vec<u8>,
}

fn chunks(file: &[u8]) -> Vec<Chunk> {
    let mut rest = &file[FILE_HEADER..];
    let next = || {
        let header = rest.split_off(..CHUNK_HEADER)?;
        let size = |at: usize| u32::from_le_bytes(header[at..at + 4].try_into().unwrap()) as usize;
        let (notes, stored) = (rest.split_off(..size(2))?, rest.split_off(..size(6))?);
        let raw = zstd::bulk::decompress(stored, size(10)).unwrap();
        Some(Chunk { header: header[..CHUNK_HEADER - 8].into(), notes: notes.into(), raw })
    };
    std::iter::from_fn(next).collect()
}

/// A file of these chunks, with checksums that hold.
fn forge(chunks: &[Chunk]) -> Vec<u8> {
    let mut file = b"\x89VKQ\r\n\x1a\n\x01\0\0\0done".to_vec();
    for (ordinal, Chunk { header, notes, raw }) in (0..).zip(chunks) {
        let (mut header, stored) = (header.clone(), zstd::bulk::compress(raw, 1).unwrap());
        header[2..6].copy_from_slice(&(notes.len() as u32).to_le_bytes());
        header[6..10].copy_from_slice(&(stored.len() as u32).to_le_bytes());
        header[30..].copy_from_slice(&xxh3_64(&stored).to_le_bytes());
        let sum = xxh3_64_with_seed(&[&header[..], notes].concat(), ordinal);
        file.extend([&header[..], &sum.to_le_bytes(), notes, &stored].concat());
    }
    file
}

#[test]
fn forged_contents_give_an_error_at_worst_in_bounded_memory() {
    let sound = chunks(&sample(true));
    assert_eq!(read_bytes(&forge(&sound)).unwrap(), read_bytes(&sample(true)).unwrap());
    let (mut rng, mut refused) = (Rng::with_seed(2), 0);
    for round in 0..2000 {
        let mut chunks = sound.clone();
        let chunk = &mut chunks[rng.usize(..sound.len())];
        let parts = [&mut chunk.header, &mut chunk.notes, &mut chunk.raw];
        let part = rng.choice(parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>()).unwrap();
        let (at, byte) = (rng.usize(..part.len()), rng.choice([0, 1, 0x7f, 0xfc, 0xfd, 0xff]).unwrap());
        part.iter_mut().skip(at).take(rng.usize(1..6)).for_each(|old| *old = byte);
        let file = forge(&chunks);
        let peak = heap::peak(|| refused += u32::from(read_bytes(&file).is_err()));
        assert!(peak <= MAX_RECORD, "round {round} took {peak} bytes");
    }
    assert!(refused > 100, "only {refused} were refused");
}

#[test]
fn a_chunk_that_unpacks_to_more_than_it_says_or_than_the_limit_is_refused() {
    let mut chunk = chunks(&sample(true)).remove(0);
    chunk.raw = vec![0; 32 << 20];
    let mut files = vec![forge(std::slice::from_ref(&chunk))];
    chunk.header[10..14].copy_from_slice(&(32_u32 << 20).to_le_bytes());
    files.push(forge(&[chunk]));
    for file in files {
        let peak = heap::peak(|| assert!(!matches!(read_bytes(&file), Ok((events, _)) if !events.is_empty())));
        assert!(peak < 1 << 20, "{peak} bytes");
    }
}

#[test]
fn a_scribbled_spool_gives_an_error_at_worst_in_bounded_memory() {
    let (sound, mut rng) = (sample(false), Rng::with_seed(3));
    // Most of a spool is unused, and so is most of the large write in it.
    let used: Vec<_> =
        (FILE_HEADER..sound.len() - 8).filter(|&at| sound[at..at + 8].iter().any(|it| *it != sound[at])).collect();
    for round in 0..400 {
        let mut bytes = sound.clone();
        (0..3).for_each(|_| bytes[used[rng.usize(..if round % 2 == 0 { 100 } else { used.len() })]] = rng.u8(..));
        let peak = heap::peak(|| _ = read_bytes(&bytes));
        assert!(peak <= MAX_RECORD, "round {round} took {peak} bytes");
    }
}

#[test]
fn a_length_is_not_allocated_before_its_bytes_are_there() {
    let claim = [&[0xfc][..], &(400_u32 << 20).to_le_bytes()].concat();
    let peak = heap::peak(|| assert_eq!(trace_format::container::unpack::<String>(&claim), None));
    assert!(peak <= 1 << 20, "{peak} bytes");
}

#[test]
fn a_chunk_with_too_many_notes_is_damage() {
    let mut sound = chunks(&sample(true));
    for (count, damaged) in [(1 << 16, false), ((1 << 16) + 1, true)] {
        let records = sound.iter_mut().find(|chunk| chunk.header[0] == 1).unwrap();
        records.notes = trace_format::container::pack(&vec![trace_format::container::Note::Hidden("".into()); count]);
        assert_eq!(read_bytes(&forge(&sound)).unwrap().1, damaged);
    }
}
