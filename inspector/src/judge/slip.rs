//! Explains a layout finding: the words side by side, and the mistake that would give these bytes.

use trace_format::records::Device;

use crate::layout::{Buffer, Number, Place};
use crate::model::State;
use crate::report::Word;

/// Words shown on each side of the one at fault.
const CONTEXT: usize = 4;

/// A layout that the driver may have used in place of the right one.
#[derive(Clone, Copy)]
struct Guess {
    first: usize,
    stride: usize,
    width: usize,
}

impl Guess {
    /// Whether the driver wrote all that this layout needs, and nothing else.
    fn fits(self, buffer: &Buffer, touched: &[usize]) -> bool {
        let mut allowed = vec![false; buffer.bytes.len().div_ceil(4)];
        for (slot, expected) in buffer.read.slots.iter().enumerate() {
            let start = self.first + slot * self.stride;
            // A driver writes all of a slot's values or none.
            let has_values = expected.state == State::Finished || buffer.touched(start, buffer.values * self.width);
            for byte in (0..buffer.words() * self.width).step_by(4) {
                let offset = start + byte;
                let needed = has_values || byte / self.width == buffer.values;
                match allowed.get_mut(offset / 4) {
                    Some(_) if needed && !buffer.touched(offset, 4) => return false,
                    Some(allowed) => *allowed = true,
                    None => {}
                }
            }
        }
        touched.iter().all(|offset| allowed[offset / 4])
    }
}

/// The one mistake that accounts for the whole buffer, if there is one.
pub(super) fn of_buffer(buffer: &Buffer) -> Option<String> {
    let touched: Vec<usize> = (0..buffer.bytes.len()).step_by(4).filter(|&offset| buffer.touched(offset, 4)).collect();
    let (Some(&start), Some(&last)) = (touched.first(), touched.last()) else {
        return Some("nothing at all was written".to_owned());
    };
    let right = Guess { first: buffer.first, stride: buffer.stride, width: buffer.width };
    let fits = |guess: Guess| guess.fits(buffer, &touched);
    let slots = buffer.slots();
    if slots == 0 || fits(right) {
        return None;
    }
    if buffer.read.copy && buffer.first > 0 && fits(Guess { first: 0, ..right }) {
        return Some("as if dstOffset were 0".to_owned());
    }
    if start != buffer.first && fits(Guess { first: start, ..right }) {
        let (distance, way) = (start.abs_diff(buffer.first), if start < buffer.first { "early" } else { "late" });
        return Some(format!("as if the results started {distance} bytes {way}"));
    }
    let width = 12 - buffer.width;
    if fits(Guess { width, ..right }) || fits(Guess { width, stride: width * buffer.words(), ..right }) {
        return Some(format!("as if 64_BIT were {}", if width == 8 { "set" } else { "not set" }));
    }
    let written = (0..slots).take_while(|&slot| buffer.offset(slot, 0) <= last).count();
    let span = (last + 4).saturating_sub(buffer.first + buffer.words() * buffer.width);
    let stride = span.checked_div(slots - 1).filter(|&stride| stride > 0 && stride != buffer.stride);
    let whole = |slot: usize| (0..buffer.words()).all(|word| buffer.word(slot, word).is_some());
    let in_place = touched.iter().all(|&offset| matches!(buffer.place(offset), Place::Word { .. }));
    if written < slots && in_place && (0..written).all(whole) {
        return Some(format!("as if queryCount were {written}"));
    }
    let stride = stride.filter(|&stride| stride % 4 == 0 && fits(Guess { stride, ..right }))?;
    Some(format!("as if stride were {stride}"))
}

/// Where a slot's availability went, if it is not in its word and another word can be it.
///
/// `theirs` are the values that the other side has in the slot.
pub(super) fn of_slot(buffer: &Buffer, slot: usize, theirs: &[Number]) -> Option<String> {
    if slot >= buffer.slots() || !buffer.flagged || buffer.touched(buffer.offset(slot, buffer.values), buffer.width) {
        return None;
    }
    let room = if slot + 1 == buffer.slots() { buffer.words() + CONTEXT } else { buffer.stride / buffer.width };
    let mut word = (0..room).rfind(|&word| buffer.touched(buffer.offset(slot, word), buffer.width))?;
    if word < buffer.values && buffer.filled(slot) {
        // It can only have replaced a value: one that the other side disputes, and that looks like availability.
        let neighbour = (buffer.slots() > 1).then(|| (slot + 1) % buffer.slots());
        let replaced = |&word: &usize| {
            let value = buffer.word(slot, word).unwrap_or(0);
            let constant = value != 0 && neighbour.is_some_and(|other| buffer.word(other, word) == Some(value));
            (value == 1 || constant) && theirs.get(word).is_some_and(|&it| it != Number::Unsigned(value))
        };
        word = (0..buffer.values).find(replaced)?;
    }
    Some(format!("availability at word {word}, expected at word {}", buffer.values))
}

/// The words around the byte at `fault`.
pub(super) fn words(buffer: &Buffer, device: &Device, fault: usize) -> Vec<Word> {
    let width = buffer.width;
    let (reach, phase) = (CONTEXT * width, buffer.first % width);
    let start = fault.saturating_sub(reach).saturating_sub(phase) / width * width + phase;
    let query = |slot: usize| u64::from(buffer.read.request.first) + slot as u64;
    let word = |offset: usize| {
        let raw = buffer.raw(offset, width)?;
        let touched = buffer.touched(offset, width);
        let (expected, wrong) = match buffer.place(offset) {
            Place::Word { slot, word } if word == buffer.values => {
                let status = buffer.read.has(ash::vk::QueryResultFlags::WITH_STATUS_KHR);
                let name = if status { "status" } else { "availability" };
                (format!("query {} {name}", query(slot)), buffer.word(slot, word).is_none())
            }
            Place::Word { slot, word } => {
                let missing = buffer.available(slot) == Some(true) && buffer.word(slot, word).is_none();
                (format!("query {} {}", query(slot), buffer.pool.value_name(device, word)), missing)
            }
            Place::Padding(_) => ("untouched (padding)".to_owned(), touched),
            Place::Before | Place::After => ("untouched".to_owned(), touched),
        };
        let actual = match (buffer.touched(offset, 4), width == 8 && buffer.touched(offset + 4, 4)) {
            (false, false) => "untouched".to_owned(),
            (true, false) if width == 8 => format!("{} in the low half only", raw as u32),
            (false, true) => format!("{} in the high half only", raw >> 32),
            _ => raw.to_string(),
        };
        Some(Word { offset: offset as i64 - buffer.first as i64, expected, actual, wrong })
    };
    (start..=fault + reach).step_by(width).map_while(word).collect()
}
