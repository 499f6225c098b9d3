//! Puts the records of all threads into one order, by their stamps.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, Write};

use super::Writer;
use super::layout::{tag, take_record};

/// The published records of one spool block.
pub struct Run<'a> {
    pub thread: u32,
    /// Orders the blocks of one thread.
    pub serial: u64,
    /// From the start of the block.
    pub bytes: &'a [u8],
    /// How many of them are in chunks.
    pub consumed: usize,
    /// The stamp in force at `consumed`.
    pub stamp: u64,
}

fn stamp_of(body: &[u8]) -> u64 {
    body.try_into().map_or(0, u64::from_le_bytes)
}

impl Run<'_> {
    /// Finds the stamp in force, for a run whose writer is gone.
    pub fn recover_stamp(&mut self) {
        let mut before = &self.bytes[..self.consumed];
        while let Some((tag, body)) = take_record(&mut before) {
            if tag == tag::STAMP {
                self.stamp = stamp_of(body);
            }
        }
    }

    /// Hands over records until one has a stamp above `limit`. Returns whether there is such a one.
    fn advance<W: Write>(&mut self, limit: u64, writer: &mut Writer<W>) -> io::Result<bool> {
        let mut rest = &self.bytes[self.consumed..];
        while self.stamp <= limit {
            // Nearly all records only add to a command buffer, and move in bulk.
            rest = &rest[writer.recording_calls(self.thread, rest)?..];
            let mut ahead = rest;
            match take_record(&mut ahead) {
                Some((tag::STAMP, body)) => self.stamp = stamp_of(body),
                Some((tag, body)) => writer.record(self.thread, tag, body)?,
                None => break,
            }
            rest = ahead;
        }
        self.consumed = self.bytes.len() - rest.len();
        Ok(self.stamp > limit)
    }
}

/// Writes every record whose stamp is at most `limit`. Records of two threads with one stamp are concurrent.
pub fn merge<W: Write>(runs: &mut [Run], limit: u64, writer: &mut Writer<W>) -> io::Result<()> {
    let mut heap: BinaryHeap<_> =
        runs.iter().enumerate().map(|(index, run)| Reverse((run.stamp, run.serial, index))).collect();
    while let Some(Reverse((stamp, serial, index))) = heap.pop() {
        if stamp > limit {
            break;
        }
        // On a tie the older block goes first, since it may be the same thread's.
        let next =
            heap.peek().map_or(limit, |Reverse(next)| next.0.saturating_sub((next.1 < serial).into()).max(stamp));
        if runs[index].advance(next.min(limit), writer)? {
            heap.push(Reverse((runs[index].stamp, serial, index)));
        }
    }
    Ok(())
}
