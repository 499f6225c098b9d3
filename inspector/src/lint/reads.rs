//! The arguments of a get or a copy.

use std::rc::Rc;

use ash::vk::{self, QueryResultFlags as Flags};
use trace_format::View;
use trace_format::api::cmd;

use super::Rule;
use super::device::{Device, unknown_bits};
use super::findings::Sink;
use super::pools::Pool;
use crate::model::{Kind, Request};
use crate::text::counted;

/// A `VkBuffer`.
pub(super) struct Buffer {
    device: Rc<Device>,
    size: u64,
    takes_transfers: bool,
    /// Whether it is bound, or sparse.
    pub has_memory: bool,
}

impl Buffer {
    /// The buffer that a `VkBufferCreateInfo` describes.
    pub fn new(device: Rc<Device>, info: View) -> Self {
        let usage = info.chained("VkBufferUsageFlags2CreateInfo").present().unwrap_or(info).field("usage").u32();
        let flags = vk::BufferCreateFlags::from_raw(info.field("flags").u32());
        Buffer {
            device,
            size: info.field("size").u64(),
            takes_transfers: vk::BufferUsageFlags::from_raw(usage).contains(vk::BufferUsageFlags::TRANSFER_DST),
            has_memory: flags.contains(vk::BufferCreateFlags::SPARSE_BINDING),
        }
    }

    /// Checks it as the destination of a copy, and returns the bytes that it has from `offset` on.
    fn check(&self, sink: &mut Sink, pool: &Pool, offset: u64) -> u64 {
        if !Rc::ptr_eq(&self.device, &pool.device) {
            sink.flag(Rule::Parent, "dstBuffer belongs to another device");
        }
        if !self.takes_transfers {
            sink.flag_as(Rule::Destination, "00825", "dstBuffer lacks VK_BUFFER_USAGE_TRANSFER_DST_BIT");
        }
        if !self.has_memory {
            sink.flag_as(Rule::Destination, "00826", "dstBuffer is bound to no memory");
        }
        if offset >= self.size {
            sink.flag_as(Rule::Room, "00819", format!("dstOffset is {offset}, and dstBuffer has {} bytes", self.size));
        }
        self.size.saturating_sub(offset)
    }
}

/// Checks a get or a copy, and returns its arguments. `buffer` is what `dstBuffer` stands for.
pub(super) fn check(sink: &mut Sink, pool: &Pool, args: View, buffer: Option<&Buffer>) -> Request {
    let number = |name| args.field(name).u64();
    let (first, count) = (args.field("firstQuery").u32(), args.field("queryCount").u32());
    let (offset, stride, flags, room) = match sink.command.canonical() {
        cmd::GetQueryPoolResults => (0, number("stride"), number("flags"), Some(number("dataSize"))),
        cmd::CmdCopyQueryPoolResults => {
            if buffer.is_none() {
                sink.flag_as(Rule::Handle, "dstBuffer-parameter", "dstBuffer is not a buffer that exists");
            }
            let room = buffer.map(|buffer| buffer.check(sink, pool, number("dstOffset")));
            (number("dstOffset"), number("stride"), number("flags"), room)
        }
        _ => {
            let [address, size, stride] =
                ["address", "size", "stride"].map(|it| args.field("pDstRange").field(it).u64());
            (address, stride, number("queryResultFlags"), Some(size))
        }
    };
    let request = Request { first, count, stride, flags: Flags::from_raw(flags as u32), room };
    pool.check_range(sink, first, count);
    check_flags(sink, pool, request);
    check_layout(sink, pool, request, offset);
    if sink.command.canonical() == cmd::GetQueryPoolResults {
        return request;
    }
    if pool.kind == Kind::PerformanceIntel {
        sink.flag(Rule::WrongType, "an Intel performance query cannot be copied");
    } else if pool.kind == Kind::Performance && pool.device.answers.borrow().performance_copies == Some(false) {
        sink.flag_as(Rule::Feature, "03232 13081", "the device lacks allowCommandBufferQueryCopies");
    }
    request
}

fn check_flags(sink: &mut Sink, pool: &Pool, Request { flags, count, .. }: Request) {
    let (kind, status) = (pool.kind, flags.contains(Flags::WITH_STATUS_KHR));
    let partial = flags.contains(Flags::PARTIAL);
    let problems = [
        (unknown_bits("VkQueryResultFlagBits", flags.as_raw().into()) != 0, "parameter", "the flags have unknown bits"),
        (kind == Kind::Timestamp && partial, "09439", "a timestamp has no PARTIAL result"),
        (kind == Kind::Elapsed && (partial || status), "12424", "an elapsed time has no PARTIAL result, and no status"),
        (
            kind == Kind::Performance
                && (status || partial || flags.intersects(Flags::TYPE_64 | Flags::WITH_AVAILABILITY)),
            "09440",
            "a performance query takes no flag but WAIT",
        ),
        (kind == Kind::Status && !status, "09442", "a status query has no result without WITH_STATUS"),
        (status && flags.contains(Flags::WITH_AVAILABILITY), "09443", "WITH_STATUS and WITH_AVAILABILITY are both set"),
        (
            status
                && !matches!(kind, Kind::Status | Kind::Encode | Kind::Performance | Kind::Elapsed | Kind::Unknown(_)),
            "11874",
            "only status and encode feedback queries take WITH_STATUS",
        ),
    ];
    for (_, vuid, detail) in problems.into_iter().filter(|problem| problem.0) {
        sink.flag_as(Rule::Flags, vuid, detail);
    }
    if kind == Kind::Timestamp && count > 0 && !flags.contains(Flags::TYPE_64) {
        let bits = pool.device.families.iter().map(|family| family.timestamp_bits).max().unwrap_or(0);
        if bits > 32 {
            sink.flag(Rule::NarrowTimestamp, format!("timestamps of {bits} bits are read into 32"));
        }
    }
}

fn check_layout(sink: &mut Sink, pool: &Pool, Request { count, stride, flags, room, .. }: Request, offset: u64) {
    let (shape, wide) = (pool.shape, flags.contains(Flags::TYPE_64));
    let (word, slot) = (shape.word_bytes(flags), shape.slot_bytes(flags));
    let counters = pool.kind == Kind::Performance;
    // A copy's alignment follows its flags alone, whatever the size of the words.
    let (unit, vuids) = match (wide, counters && sink.command.canonical() == cmd::GetQueryPoolResults) {
        (_, true) => (8, "03229"),
        (true, _) => (8, "00815 00823 13078"),
        (false, _) => (4, "02828 00822 13077"),
    };
    // One slot has no neighbour, so its stride means nothing.
    if count > 1 && stride % unit != 0 {
        sink.flag_as(Rule::Alignment, vuids, format!("stride {stride} is no multiple of {unit}"));
    } else if !offset.is_multiple_of(unit) {
        sink.flag_as(
            Rule::Alignment,
            vuids,
            format!("the destination starts at {offset}, which is no multiple of {unit}"),
        );
    } else if count > 1 && stride % word != 0 {
        sink.flag_as(Rule::Alignment, "", format!("stride {stride} is no multiple of a counter's {word} bytes"));
    }
    let last = if flags.contains(Flags::WITH_STATUS_KHR) { "status" } else { "availability" };
    let takes = || {
        let extra = if slot > shape.values() * word { format!(" and its {last}") } else { String::new() };
        format!("one query takes {slot} bytes: {}{extra}, of {word} bytes each", counted(shape.values(), "value"))
    };
    if count > 1 && stride < slot.max(1) {
        let vuid = match stride {
            0 => "09438",
            _ if counters => "04519",
            _ if flags.contains(Flags::WITH_AVAILABILITY) => "08993",
            _ => "",
        };
        let slip = match stride {
            0 => String::new(),
            _ if stride >= shape.values() * word => format!(", which leaves no room for {last}"),
            _ if stride == word => ", the size of one counter".into(),
            _ => String::new(),
        };
        sink.flag_as(Rule::Stride, vuid, format!("stride is {stride}{slip}; {}", takes()));
    }
    let needed = shape.extent(flags, count, stride);
    if let Some(room) = room.filter(|room| *room < needed) {
        let detail = format!("the results need {needed} bytes, and there is room for {room}; {}", takes());
        sink.flag_as(Rule::Room, "00817 00824 13079", detail);
    }
}
