//! Turns the real driver's results into the bytes that this driver writes. Every mode about results acts here.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use ash::vk::{self, QueryResultFlags as Flags, QueryType};

use crate::modes::{Mode, is_on};
use crate::pools::{POOLS, Pool};

/// Nanoseconds in a tick of the other clock.
pub const OTHER_PERIOD: f32 = 52.083;
/// The valid bits of the other clock.
pub const OTHER_BITS: u32 = 36;

/// The arguments of a get or a copy.
#[derive(Clone, Copy)]
pub struct Read {
    pub pool: vk::QueryPool,
    pub first: u32,
    pub count: u32,
    pub offset: u64,
    pub stride: u64,
    pub flags: Flags,
}

struct Slot {
    values: Vec<u64>,
    available: bool,
}

/// Writes a read's slots, given all of the real pool's `words`. Returns whether all were available.
pub fn write(read: Read, words: &[u64], destination: &mut [u8]) -> bool {
    static READS: AtomicU64 = AtomicU64::new(0);
    let drift = if is_on(Mode::Drifting) { READS.fetch_add(1, Ordering::Relaxed) } else { 0 };
    POOLS.with(read.pool, |pool| {
        let real: Vec<_> = words.chunks(pool.real_values + 1).take(pool.issues.len()).collect();
        let mut slot = |query| Slot {
            values: values(pool, &real, query).iter().map(|value| value + drift).collect(),
            available: is_available(pool, &real, query, read),
        };
        let slots: Vec<_> = (read.first..read.first + read.count).map(|query| slot(query as usize)).collect();
        lay_out(read, pool.ty, &slots, destination);
        slots.iter().all(|slot| slot.available)
    })
}

fn is_available(pool: &mut Pool, real: &[&[u64]], query: usize, read: Read) -> bool {
    let waits = read.flags.contains(Flags::WAIT);
    let looked_up = if is_on(Mode::FirstQueryIgnored) { query - read.first as usize } else { query };
    let finished = real[looked_up][pool.real_values] != 0 && pool.invented.as_ref().is_none_or(|it| it.is_complete());
    let issue = &mut pool.issues[query];
    let late = is_on(Mode::Late) && !waits && issue.late > 0;
    issue.late = if late { issue.late - 1 } else { 0 };
    let withheld = late || is_on(Mode::WaitIgnored) && waits || is_on(Mode::FirstViewOnly) && issue.view > 0;
    finished && !withheld || is_on(Mode::ResetAvailable)
}

fn values(pool: &Pool, real: &[&[u64]], query: usize) -> Vec<u64> {
    if let Some(invented) = &pool.invented {
        return invented.values(query as u64);
    }
    let issue = pool.issues[query];
    let mut values = real[query][..pool.real_values].to_vec();
    let excess = if is_on(Mode::Saturating) || is_on(Mode::Wrapping) { 1 << 33 } else { 0 };
    if is_on(Mode::ViewsSpread) && issue.views > 1 {
        // The real drivers put the whole result in the first slot.
        let (first, views) = (real[query - issue.view as usize], u64::from(issue.views));
        let share =
            |total| if pool.ty == QueryType::TIMESTAMP { total } else { (total + u64::from(issue.view)) / views };
        values = first[..pool.real_values].iter().map(|&total| share(total)).collect();
    }
    match pool.ty {
        QueryType::OCCLUSION if !issue.precise && values[0] != 0 => {
            values[0] = if is_on(Mode::BooleanOcclusion) { 1 } else { values[0] + excess };
        }
        QueryType::TIMESTAMP if is_on(Mode::LaterTimestampsZero) && query > 0 => values[0] = 0,
        QueryType::TIMESTAMP if values[0] != 0 => values[0] = ticks(values[0]) + excess,
        QueryType::ACCELERATION_STRUCTURE_COMPACTED_SIZE_KHR if is_on(Mode::Failing) => values[0] = 0,
        _ if is_on(Mode::CountersReversed) => values.reverse(),
        _ => {}
    }
    values
}

fn ticks(nanoseconds: u64) -> u64 {
    static ORIGIN: OnceLock<u64> = OnceLock::new();
    let valid = (1 << OTHER_BITS) - 1;
    if is_on(Mode::OtherClock) {
        let elapsed = nanoseconds.wrapping_sub(*ORIGIN.get_or_init(|| nanoseconds)) as i64;
        ((elapsed as f64 / f64::from(OTHER_PERIOD)) as i64 - 1) as u64 & valid
    } else if is_on(Mode::StrayTimestampBits) {
        nanoseconds | 1 << 60
    } else {
        nanoseconds
    }
}

fn lay_out(read: Read, ty: QueryType, slots: &[Slot], destination: &mut [u8]) {
    let wide = read.flags.contains(Flags::TYPE_64) || ty == QueryType::PERFORMANCE_QUERY_KHR;
    let width = if wide && !is_on(Mode::WidthIgnored) { 8 } else { 4 };
    let has_last_word = read.flags.intersects(Flags::WITH_AVAILABILITY | Flags::WITH_STATUS_KHR);
    let slot_bytes = (slots.first().map_or(0, |slot| slot.values.len()) + usize::from(has_last_word)) * width;
    let stride = if is_on(Mode::StrideIgnored) { slot_bytes } else { read.stride as usize };
    let offset = if is_on(Mode::OffsetIgnored) { 0 } else { read.offset as usize };
    let mut put = |at: usize, value: u64| {
        let value = if width == 4 && is_on(Mode::Saturating) { value.min(u32::MAX.into()) } else { value };
        // A fault stops at the end of the buffer, where a card's would be caught by its page tables.
        if let Some(word) = destination.get_mut(at..at + width) {
            word.copy_from_slice(&value.to_le_bytes()[..width]);
        }
    };

    let written = slots.len().saturating_sub(is_on(Mode::TrailingDropped).into());
    for (index, slot) in slots[..written].iter().enumerate() {
        let (start, is_last) = (offset + index * stride, index + 1 == written);
        for (word, &value) in slot.values.iter().enumerate() {
            if slot.available {
                put(start + word * width, value);
            } else if read.flags.contains(Flags::PARTIAL) {
                put(start + word * width, if is_on(Mode::PartialTooHigh) { value + 5000 } else { value / 2 });
            }
        }
        if has_last_word {
            let word = if is_on(Mode::AvailabilityMisplaced) { 1 } else { slot.values.len() };
            put(start + word * width, if slot.available { finished_word(read.flags) } else { 0 });
        }
        let zeroed = match () {
            () if is_on(Mode::NeighboursWiped) && !slot.available => offset..start,
            () if is_on(Mode::PaddingZeroed) && !is_last => start + slot_bytes..start + stride,
            () if is_on(Mode::PastTheEnd) && is_last => start + slot_bytes..start + slot_bytes + width,
            () => 0..0,
        };
        zeroed.step_by(width).for_each(|at| put(at, 0));
    }
}

/// The availability or status of a finished query.
fn finished_word(flags: Flags) -> u64 {
    if flags.contains(Flags::WITH_STATUS_KHR) && is_on(Mode::Failing) {
        i64::from(vk::QueryResultStatusKHR::ERROR.as_raw()) as u64
    } else if is_on(Mode::LargeAvailability) {
        0x7654_3200
    } else {
        1
    }
}
