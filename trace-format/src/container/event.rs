//! What reading a trace yields.

use ash::vk;
use serde::{Deserialize, Serialize};

use super::{Error, Trace};
use crate::api::{Command, Order, Returns};
use crate::call::{Decoded, Trailer, View};
use crate::records::{Device, LinearImage, Readback};

/// One record of a trace.
pub enum Event<'a> {
    /// A Vulkan call.
    Call(Call<'a>),
    /// The host wrote to mapped memory. Only from [`Trace::reader_with_writes`].
    Write(HostWrite<'a>),
    /// Query results as the program got them. A get's follows its call; a copy's comes once it had run.
    Readback(Readback),
    /// What the preceding `vkCreateDevice` made.
    Device(Box<Device>),
    /// The layout of a linear image that was just created.
    LinearImage(LinearImage),
}

/// Announces the readbacks of its thread's next call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Expect {
    /// What the readbacks name the call by, since a thread does not know the call's number.
    pub id: u64,
    /// How many there will be.
    pub count: u32,
    /// For a get, whether any slot was available, so that the program may have relied on it as a wait.
    pub answered: bool,
}

/// One Vulkan call. Its arguments are decoded on demand.
#[derive(Clone, Copy)]
pub struct Call<'a> {
    /// Its place in the trace, from 0.
    pub number: u64,
    /// Its thread; threads are numbered from 0 by their first call.
    pub thread: u32,
    /// How many frames were presented before it.
    pub frame: u64,
    /// Its command, under the name that the program used.
    pub command: &'static Command,
    /// What it returned (0 for `void`), or `None` if it never did.
    pub result: Option<u64>,
    /// The readbacks that it makes.
    pub expects: Option<Expect>,
    pub(super) trace: &'a Trace,
    pub(super) parts: &'a [u32],
    pub(super) body: &'a [u8],
}

impl Call<'_> {
    /// What it returned, if that is a `VkResult`.
    pub fn vk_result(&self) -> Option<vk::Result> {
        self.result.filter(|_| self.command.returns == Returns::Result).map(|raw| vk::Result::from_raw(raw as i32))
    }

    /// Whether it returned, and not with an error.
    #[inline]
    pub fn succeeded(&self) -> bool {
        self.result.is_some_and(|raw| self.command.returns != Returns::Result || raw as i32 >= 0)
    }

    /// Decodes its arguments into `into`.
    #[inline]
    pub fn decode<'d>(&self, into: &'d mut Decoded) -> Result<View<'d>, Error> {
        let malformed = || Error::Malformed { call: self.number, what: "its arguments do not fit its command" };
        let (body, has_outputs) = match self.command.order {
            Order::Recording => (self.body, false),
            _ => Trailer::split(self.body)
                .map(|(body, end)| (body, matches!(end, Trailer::Returned(_))))
                .ok_or_else(malformed)?,
        };
        if self.parts.is_empty() {
            return into.read(self.command, body, has_outputs).ok_or_else(malformed);
        }
        let mut whole = Vec::new();
        self.trace.assemble(self.parts, body, &mut whole).ok_or_else(malformed)?;
        into.read(self.command, &whole, has_outputs).ok_or_else(malformed)
    }
}

/// Who changed the bytes of a [`HostWrite`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Certainty {
    /// The host.
    Host,
    /// The host, or a shader that had finished when the bytes were read.
    Uncertain,
    /// The host, or a shader that may still have been running.
    Racing,
}

/// Bytes of mapped memory that changed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct HostWrite<'a> {
    /// The captured `VkDeviceMemory`.
    pub memory: u64,
    /// Where in it.
    pub offset: u64,
    /// Who changed them.
    pub certainty: Certainty,
    /// The new bytes.
    pub bytes: &'a [u8],
    /// As many bytes, as they were before; none if the host surely wrote them.
    pub before: &'a [u8],
}

impl<'a> HostWrite<'a> {
    /// This follows the bytes, so that the same bytes are the same parts wherever they are written.
    pub(super) fn trailer(&self) -> [u8; 17] {
        let mut trailer = [self.certainty as u8; 17];
        trailer[..8].copy_from_slice(&self.memory.to_le_bytes());
        trailer[8..16].copy_from_slice(&self.offset.to_le_bytes());
        trailer
    }

    pub(super) fn parse(record: &'a [u8]) -> Option<Self> {
        record.split_last_chunk().and_then(|(data, trailer)| Self::from_parts(data, trailer))
    }

    pub(super) fn from_parts(data: &'a [u8], trailer: &[u8; 17]) -> Option<Self> {
        let ([memory, offset], [certainty]) = trailer.as_chunks() else { return None };
        let certainty = *[Certainty::Host, Certainty::Uncertain, Certainty::Racing].get(usize::from(*certainty))?;
        let (bytes, before) = data.split_at(if certainty == Certainty::Host { data.len() } else { data.len() / 2 });
        let (memory, offset) = (u64::from_le_bytes(*memory), u64::from_le_bytes(*offset));
        (before.len() <= bytes.len()).then_some(HostWrite { memory, offset, certainty, bytes, before })
    }
}
