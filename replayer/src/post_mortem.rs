//! After a driver has failed, looks for a call that no driver has to survive, so that the trace gets the blame.
//!
//! Looking only then costs a sound replay nothing, and refuses no program whose mistake its driver forgives.

use ash::vk;
use rustc_hash::FxHashMap;
use trace_format::api::{Field, Format, HANDLES, Len, Region, Shape, Ty, cmd, handle};
use trace_format::call::{Kind, template};
use trace_format::objects::Objects;
use trace_format::query::PoolShape;
use trace_format::records::{ErrorKind, ReplayError};
use trace_format::{Call, Decoded, Event, Trace, View};

use crate::device::Actions;

/// What is wrong with a call, if anything.
type Checked = Result<(), String>;

/// The fault of the trace that explains `failure`, if there is one at or before its call.
pub fn explain(trace: &Trace, failure: &ReplayError) -> Option<ReplayError> {
    let (last, actions) = (failure.call?, Actions::new());
    let (mut reader, mut decoded, mut known) = (trace.reader(), Decoded::default(), Known::default());
    while let Some(event) = reader.next().ok()? {
        let Event::Call(call) = event else { continue };
        if call.number > last {
            break;
        }
        if actions.of(call.command).is_none() || !crate::player::counts(&call) {
            continue;
        }
        call.decode(&mut decoded).ok()?;
        // A driver that only refuses a call has not been harmed by an earlier one.
        let may_explain = call.number == last || failure.kind != ErrorKind::Unsupported;
        let checked = if may_explain { known.check(&call, &decoded, call.number == last) } else { Ok(()) };
        known.learn(&call, &decoded);
        if let Err(fault) = checked {
            let then = if call.number == last { String::new() } else { format!(" at call {last}") };
            return Some(ReplayError {
                kind: ErrorKind::BadTrace,
                call: Some(call.number),
                command: Some(call.command.name.into()),
                message: format!("the call is not valid Vulkan: {fault}. After that,{then} {}", failure.message),
            });
        }
    }
    None
}

/// By captured handle.
#[derive(Default)]
struct Known {
    objects: Objects,
    allocations: FxHashMap<u64, u64>,
    buffers: FxHashMap<u64, u64>,
    /// Each image's format and layers.
    images: FxHashMap<u64, (u32, u32)>,
    /// Each pool's slots, and the least that one result takes.
    pools: FxHashMap<u64, (u32, PoolShape)>,
    /// The descriptors that each template reads.
    templates: FxHashMap<u64, usize>,
}

impl Known {
    fn check(&self, call: &Call, decoded: &Decoded, is_last: bool) -> Checked {
        let (args, command) = (decoded.args(), call.command.canonical());
        // The replay leaves these out, or makes them anew from their numbers.
        if command != cmd::CreateDevice && !capabilities::is_withheld(call.command.owners) {
            required(args, call.command.params)?;
        }
        self.queries(args)?;
        self.ranges(command, args)?;
        self.template(args.field("pPushDescriptorSetWithTemplateInfo").present().unwrap_or(args))?;
        // An unknown handle that Vulkan may ignore goes to the driver as null, which a push's set may be.
        let is_needed = |kind| match kind {
            handle::DescriptorSet => command == cmd::UpdateDescriptorSets,
            kind => matches!(kind, handle::Buffer | handle::ShaderModule),
        };
        let needed = decoded.handles().iter().filter(|it| is_last && !it.output && is_needed(it.kind));
        if let Some(unknown) = needed.into_iter().find(|it| self.objects.name(it.kind, it.raw).is_none()) {
            return Err(format!("it uses a {} that does not exist", HANDLES[usize::from(unknown.kind)].name));
        }
        Ok(())
    }

    fn learn(&mut self, call: &Call, decoded: &Decoded) {
        let Some(made) = decoded.handles().iter().find(|it| it.output).map(|it| it.raw) else { return };
        self.objects.observe(call.command, decoded);
        let info = decoded.args().field("pCreateInfo");
        match call.command.canonical() {
            cmd::AllocateMemory => {
                self.allocations.insert(made, decoded.args().field("pAllocateInfo").field("allocationSize").u64());
            }
            cmd::CreateBuffer => _ = self.buffers.insert(made, info.field("size").u64()),
            cmd::CreateImage => {
                self.images.insert(made, (info.field("format").u32(), info.field("arrayLayers").u32()));
            }
            cmd::CreateQueryPool => {
                let ty = vk::QueryType::from_raw(info.field("queryType").u32() as i32);
                let shape = PoolShape { ty, counters: info.field("pipelineStatistics").u32().count_ones() };
                self.pools.insert(made, (info.field("queryCount").u32(), shape));
            }
            cmd::CreateDescriptorUpdateTemplate => {
                let descriptors = |entry: View| match element(entry) {
                    Some(Ty::U8) => entry.field("descriptorCount").bool().into(),
                    Some(_) => entry.field("descriptorCount").u32() as usize,
                    None => 0,
                };
                self.templates.insert(made, info.field("pDescriptorUpdateEntries").items().map(descriptors).sum());
            }
            _ => {}
        }
    }

    fn queries(&self, args: View) -> Checked {
        let Some(&(slots, shape)) = self.pools.get(&args.field("queryPool").u64()) else { return Ok(()) };
        let first = args.field("firstQuery").present().unwrap_or(args.field("query")).u64();
        let count = args.field("queryCount").present().map_or(args.field("query").len() as u32, View::u32);
        if count > 0 && first + u64::from(count) > slots.into() {
            return Err(format!("it reaches query {} of a pool of {slots}", first + u64::from(count) - 1));
        }
        let flags = vk::QueryResultFlags::from_raw(args.field("flags").u32());
        self.within(args, "dstBuffer", args.field("dstOffset"), shape.extent(flags, count, args.field("stride").u64()))
    }

    fn within(&self, holder: View, buffer: &str, offset: View, len: u64) -> Checked {
        match self.buffers.get(&holder.field(buffer).u64()) {
            Some(&size) if offset.u64().saturating_add(len) > size => {
                Err(format!("it reaches {len} bytes from offset {} of {buffer}, which has {size}", offset.u64()))
            }
            _ => Ok(()),
        }
    }

    fn ranges(&self, command: u16, args: View) -> Checked {
        let holder = |name| args.field(name).present().unwrap_or(args);
        match command {
            cmd::CmdCopyBuffer | cmd::CmdCopyBuffer2 => {
                let copy = holder("pCopyBufferInfo");
                copy.field("pRegions").items().try_for_each(|region| {
                    self.within(copy, "srcBuffer", region.field("srcOffset"), region.field("size").u64())?;
                    self.within(copy, "dstBuffer", region.field("dstOffset"), region.field("size").u64())
                })
            }
            cmd::CmdFillBuffer | cmd::CmdUpdateBuffer => {
                let len = args.field("size").present().unwrap_or(args.field("dataSize")).u64();
                self.within(args, "dstBuffer", args.field("dstOffset"), if len == vk::WHOLE_SIZE { 0 } else { len })
            }
            cmd::BindBufferMemory => self.binding(args),
            cmd::BindBufferMemory2 => args.field("pBindInfos").items().try_for_each(|info| self.binding(info)),
            cmd::CopyMemoryToImage => {
                let copy = holder("pCopyMemoryToImageInfo");
                copy.field("pRegions").items().try_for_each(|region| self.texels(copy.field("dstImage").u64(), region))
            }
            _ => Ok(()),
        }
    }

    fn binding(&self, info: View) -> Checked {
        let sizes =
            self.buffers.get(&info.field("buffer").u64()).zip(self.allocations.get(&info.field("memory").u64()));
        match sizes {
            Some((&buffer, &memory)) if info.field("memoryOffset").u64().saturating_add(buffer) > memory => {
                Err(format!("a buffer of {buffer} bytes reaches beyond its memory of {memory}"))
            }
            _ => Ok(()),
        }
    }

    fn texels(&self, image: u64, region: View) -> Checked {
        let Some((Some(format), layers)) = self.images.get(&image).map(|it| (Format::of(it.0), it.1)) else {
            return Ok(());
        };
        let part = |name| region.field("imageSubresource").field(name).u32();
        let needed = format.span(Region {
            aspect: vk::ImageAspectFlags::from_raw(part("aspectMask")),
            extent: ["width", "height", "depth"].map(|axis| region.field("imageExtent").field(axis).u32()),
            layers: part("layerCount").min(layers.saturating_sub(part("baseArrayLayer"))),
            row_length: region.field("memoryRowLength").u32(),
            image_height: region.field("memoryImageHeight").u32(),
        });
        let held = region.field("pHostPointer").len() as u64;
        if held < needed { Err(format!("a region needs {needed} bytes, and the trace holds {held}")) } else { Ok(()) }
    }

    fn template(&self, holder: View) -> Checked {
        let held = holder.field("pData").len();
        match self.templates.get(&holder.field("descriptorUpdateTemplate").u64()) {
            Some(&needed) if held < needed && holder.fields().any(|(field, _)| field.shape == Shape::Template) => {
                Err(format!("its template reads {needed} descriptors, and the trace holds {held}"))
            }
            _ => Ok(()),
        }
    }
}

/// What one descriptor of a write or a template's entry is.
fn element(holder: View) -> Option<Ty> {
    template::element(vk::DescriptorType::from_raw(holder.field("descriptorType").u32() as i32))
}

/// Looks through the `fields` of `holder`, and all below them, for a null that Vulkan does not allow.
fn required(holder: View, fields: &[Field]) -> Checked {
    let sibling = |index: u8| holder.field(fields[usize::from(index)].name);
    for (field, value) in holder.fields() {
        let is_null = match field.shape {
            Shape::Value => matches!(field.ty, Ty::Handle(_)) && !value.bool(),
            Shape::Pointer(len) | Shape::Strided(len, _) | Shape::Pointers(len, _) if value.is_null() => match len {
                Len::Field(count) | Len::Words(count) => sibling(count).bool(),
                _ => true,
            },
            Shape::Text => value.is_null(),
            // Most arrays of handles may have gaps.
            _ => {
                matches!(field.ty, Ty::Handle(handle::CommandBuffer | handle::Fence | handle::Semaphore))
                    && value.items().any(|item| !item.bool())
            }
        };
        if is_null && !field.optional {
            return Err(format!("{} is null", field.name));
        }
        if matches!(field.ty, Ty::Struct(_)) && !field.output {
            value.items().flat_map(|item| item.chain().chain([item])).try_for_each(structure)?;
        }
    }
    Ok(())
}

fn structure(view: View) -> Checked {
    let Kind::Struct(entry) = view.kind() else { return Ok(()) };
    let lists = ["pImageInfo", "pBufferInfo", "pTexelBufferView"];
    match entry.name {
        "VkWriteDescriptorSet"
            if matches!(element(view), Some(Ty::Struct(_) | Ty::Handle(handle::BufferView)))
                && lists.iter().all(|list| view.field(list).is_null()) =>
        {
            Err("a descriptor write has no descriptors".into())
        }
        // A trace holds null for the state that a pipeline ignores.
        name if name.starts_with("VkPipeline") && name.contains("State") => Ok(()),
        _ if capabilities::is_withheld(entry.owners) => Ok(()),
        _ => required(view, entry.fields),
    }
}
