//! One side against the specification: where the bytes went, availability, and bounds on the values.

use ash::vk::{self, QueryResultFlags as Flags};

use super::rule;
use super::side::{At, Side, failed};
use crate::layout::Buffer;
use crate::model::{Issue, Kind, State, statistic};

impl Side<'_> {
    /// Checks the layout, availability and result code of one read.
    pub(super) fn check_buffer(&mut self, read: usize, waited: &impl Fn(At) -> bool) {
        let Some(buffer) = self.buffers[read].ok().filter(|buffer| buffer.read.misuse.is_none()) else { return };
        self.check_margins(read, &buffer);
        if self.is_whole(read) {
            return;
        }
        let finished = |slot: usize| buffer.read.slots[slot].state == State::Finished || waited(At { read, slot });
        let mut is_defined = true;
        for at in self.distinct_in(read) {
            match buffer.read.slots[at.slot].misuse {
                None => self.check_slot(at, &buffer, finished(at.slot)),
                Some(_) => is_defined = false,
            }
        }
        if !buffer.read.copy && is_defined {
            self.check_result_code(read, &buffer, finished);
        }
    }

    fn check_margins(&mut self, read: usize, buffer: &Buffer) {
        let last = buffer.slots().saturating_sub(1);
        let mut check = |slot: usize, start: usize, end: usize, place: &str| {
            if let Some(offset) = buffer.first_touched(start, end) {
                let from_first = offset as i64 - buffer.first as i64;
                let message = format!("wrote {place}, at byte {from_first} counted from the first slot");
                self.violate_at(At { read, slot }, &rule::LAYOUT_OUTSIDE, message, Some(offset));
            }
        };
        check(0, 0, buffer.first, "before the results");
        let mut end = buffer.end();
        if buffer.pool.kind == Kind::PerformanceIntel {
            // Its data may fill all the room that the program gave.
            end = end.max(buffer.first.saturating_add(buffer.read.request.room.unwrap_or(u64::MAX) as usize));
        } else if buffer.stride > buffer.words() * buffer.width {
            for slot in 0..last {
                let (start, end) = (buffer.offset(slot, buffer.words()), buffer.offset(slot + 1, 0));
                check(slot, start, end, "into the padding after this slot");
            }
        }
        check(last, end, usize::MAX, "past the last slot");
    }

    fn check_slot(&mut self, at: At, buffer: &Buffer, finished: bool) {
        let slot = at.slot;
        let unissued = buffer.read.slots[slot].state == State::Reset;
        if buffer.flagged && buffer.flag(slot).is_none() {
            let what = if buffer.read.has(Flags::WITH_STATUS_KHR) { "status" } else { "availability" };
            self.unwritten(at, buffer, buffer.values, what);
        }
        match buffer.available(slot) {
            // With no word to say so, only a get's success claims that it is available: the result code's rule has it.
            Some(true) if unissued && !buffer.flagged && !buffer.values_touched(slot) => {}
            Some(true) if unissued => {
                let message = "reported available, though it was reset and has not been issued since";
                self.violate(at, &rule::AVAILABILITY_UNISSUED, message.to_owned());
            }
            Some(true) if !failed(buffer, slot) => {
                if let Some(index) = (0..buffer.values).find(|&index| buffer.word(slot, index).is_none()) {
                    self.unwritten(at, buffer, index, buffer.pool.value_name(self.device(at.read), index));
                }
            }
            Some(false) if finished => self.unfinished(at, buffer),
            _ => {}
        }
    }

    fn unwritten(&mut self, at: At, buffer: &Buffer, word: usize, what: &str) {
        let offset = buffer.offset(at.slot, word);
        let part = if buffer.touched(offset, buffer.width) { "wrote only half of" } else { "did not write" };
        self.violate_at(at, &rule::LAYOUT_UNWRITTEN, format!("{part} word {word} ({what})"), Some(offset));
    }

    fn unfinished(&mut self, at: At, buffer: &Buffer) {
        let since =
            if buffer.read.has(Flags::WAIT) { "the read has WAIT" } else { "the host had seen its work finish" };
        let view = match &self.expected(at).latest {
            Some(latest) if latest.view > 0 => {
                format!("; it is slot {} of the {} that a multiview query uses", latest.view + 1, latest.views)
            }
            _ => String::new(),
        };
        self.violate(at, &rule::AVAILABILITY_FINISHED, format!("reported unavailable, though {since}{view}"));
    }

    fn check_result_code(&mut self, read: usize, buffer: &Buffer, finished: impl Fn(usize) -> bool) {
        let first = At { read, slot: 0 };
        let mut slots = self.distinct_in(read).map(|at| at.slot);
        match vk::Result::from_raw(buffer.result) {
            vk::Result::SUCCESS if !buffer.read.has(Flags::PARTIAL) => {
                let unavailable = |&slot: &usize| match buffer.flagged {
                    true => buffer.flag(slot) == Some(0),
                    false => buffer.read.slots[slot].state == State::Reset,
                };
                for slot in slots.filter(unavailable) {
                    let message = "returned VK_SUCCESS, though this slot is unavailable";
                    self.violate(At { read, slot }, &rule::RESULT_CODE, message.to_owned());
                }
            }
            vk::Result::NOT_READY => {
                let ready = |slot: usize| match buffer.flagged {
                    true => buffer.flag(slot).is_some_and(|flag| flag != 0),
                    false => finished(slot) && buffer.filled(slot),
                };
                if slots.all(ready) {
                    let message = "returned VK_NOT_READY, though every slot is available";
                    self.violate(first, &rule::RESULT_CODE, message.to_owned());
                }
            }
            _ => {}
        }
    }

    /// Checks a slot's values against the bounds that the specification sets.
    pub(super) fn check_values(&mut self, at: At) {
        let (Some(buffer), Some(latest)) = (self.defined(at).copied(), &self.expected(at).latest) else { return };
        if !self.has_result(at) {
            if buffer.read.has(Flags::PARTIAL) && !self.expected(at).may_be_stale() {
                self.check_partial(at, &buffer, latest);
            }
            return;
        }
        if !self.is_current(at) {
            return;
        }
        match buffer.pool.kind {
            Kind::Timestamp => self.check_timestamp(at, latest),
            Kind::Statistics if latest.view == 0 => self.check_floor(at, &buffer, latest),
            Kind::Feedback => {
                // The widest reading, since in 32 bits the larger number can wrap first.
                let best = self.final_of(latest).unwrap_or(at);
                if let (Some(written), Some(needed)) = (self.value(best, 0), self.value(best, 1))
                    && written.count() > needed.count()
                {
                    let message = format!("wrote {} primitives, but needed only {}", written.number, needed.number);
                    self.violate(at, &rule::FEEDBACK_ORDER, message);
                }
            }
            _ => {}
        }
    }

    fn check_partial(&mut self, at: At, buffer: &Buffer, issue: &Issue) {
        let Some(last) = self.final_of(issue) else { return };
        for index in 0..buffer.values {
            let (Some(partial), Some(end)) = (self.value(at, index), self.value(last, index)) else { continue };
            // A query that is not precise may end with any number but 0, however far it had counted.
            let vague = buffer.pool.kind == Kind::Occlusion && !issue.precise && end.count() != 0;
            if partial.count() > end.count() && !vague && (partial.narrow || !end.narrow || partial.count() >> 32 == 0)
            {
                let name = buffer.pool.value_name(self.device(at.read), index);
                let message = format!("{name} was {} with PARTIAL, and {} in the end", partial.number, end.number);
                self.violate(at, &rule::PARTIAL, message);
            }
        }
    }

    fn check_floor(&mut self, at: At, buffer: &Buffer, issue: &Issue) {
        for index in 0..buffer.values.min(2) {
            let floor = match buffer.pool.counter_bit(index) {
                Some(statistic::INPUT_VERTICES) => issue.supplied().floor[0],
                Some(statistic::INPUT_PRIMITIVES) => issue.supplied().floor[1],
                _ => continue,
            };
            let Some(sum) = self.sum(issue, index) else { continue };
            let can_wrap = sum.narrow && floor.saturating_mul(issue.views.into()) > u32::MAX.into();
            if sum.count() < floor && !can_wrap {
                let name = buffer.pool.value_name(self.device(at.read), index);
                let message = format!("{name} is {}, but the direct draws in the query supplied {floor}", sum.number);
                self.violate(at, &rule::STATISTICS_FLOOR, message);
            }
        }
    }
}
