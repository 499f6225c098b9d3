//! Allocations, bindings and host writes, which `runtime/memory.c` places by the device's own sizes.

use ash::vk;
use trace_format::api::handle;
use trace_format::container::{Certainty, HostWrite};
use trace_format::records::LinearImage;
use trace_format::{Decoded, View};

use super::text::{braces, number};
use super::{Exporter, Refusal};

/// Runs of zeros are found in blocks of this many bytes.
const BLOCK: usize = 256;

impl Exporter<'_> {
    pub(super) fn allocate(&mut self, decoded: &Decoded) -> Result<(), Refusal> {
        let args = decoded.args();
        let (info, (captured, _)) =
            (args.field("pAllocateInfo"), self.devices.get(&self.device).ok_or("its device does not exist")?);
        let flags = captured.memory_types.get(info.field("memoryTypeIndex").u32() as usize).copied().unwrap_or(0);
        let is_visible = flags & vk::MemoryPropertyFlags::HOST_VISIBLE.as_raw() != 0
            || decoded.chained_structs().any(|it| it.name == "VkImportMemoryHostPointerInfoEXT");
        let has_addresses = info.chained("VkMemoryAllocateFlagsInfo").field("flags").u32()
            & vk::MemoryAllocateFlags::DEVICE_ADDRESS.as_raw()
            != 0;
        let size = info.field("allocationSize").u64().min(u64::MAX / 4);
        let mut members = vec![format!(".device = {}", self.device), format!(".size = {}", number(size))];
        members.extend(
            [(is_visible, ".is_host_visible = 1"), (has_addresses, ".has_addresses = 1")]
                .iter()
                .filter(|it| it.0)
                .map(|it| it.1.into()),
        );
        let name = self.declare(args.field("pMemory"))?;
        self.sizes.insert((handle::DeviceMemory, args.field("pMemory").u64()), size);
        self.say(format!("{name} = (struct memory){};", braces(&members)));
        Ok(())
    }

    pub(super) fn bind(&mut self, info: View) -> Result<(), Refusal> {
        if !info.chained("VkBindImagePlaneMemoryInfo").is_null() {
            return Err("the planes of an image cannot be bound one by one".into());
        }
        let (image, offset) = (info.field("image"), number(info.field("memoryOffset").u64()));
        // An image that takes a swapchain's memory names none.
        let memory = match info.field("memory").bool() || image.is_null() {
            true => self.object(info.field("memory"))?,
            false => format!("(struct memory){{.device = {}}}", self.device),
        };
        if image.is_null() {
            self.say(format!("bind_buffer({}, &{memory}, {offset});", self.object(info.field("buffer"))?));
            return Ok(());
        }
        let rows = self.rows.remove(&image.u64());
        let last = if rows.is_some() { "rows, COUNT(rows)" } else { "NULL, 0" };
        if let Some(rows) = rows {
            // Each binding of a call has a block of its own.
            self.say(format!(
                "{{\n    static struct rows rows[] = {rows};\n    bind_image({}, &{memory}, {offset}, {last});\n}}",
                self.object(image)?
            ));
        } else {
            self.say(format!("bind_image({}, &{memory}, {offset}, {last});", self.object(image)?));
        }
        Ok(())
    }

    pub(super) fn linear_image(&mut self, layout: &LinearImage) {
        let row = |it: &trace_format::records::Subresource| {
            // The pitch of slices is undefined where there is only one.
            let depth_pitch = if it.depth_pitch < it.size { it.depth_pitch } else { 0 };
            let numbers = [it.offset, it.size, it.row_pitch, 0, depth_pitch].map(number);
            format!(
                "{{.subresource = {{{}, {}, {}}}, .captured = {}}}",
                it.aspect,
                it.level,
                it.layer,
                braces(&numbers)
            )
        };
        if !layout.subresources.is_empty() {
            self.rows.insert(layout.image, braces(&layout.subresources.iter().map(row).collect::<Vec<_>>()));
        }
    }

    pub(super) fn host_write(&mut self, write: &HostWrite) -> Result<(), Refusal> {
        let size = self.sizes.get(&(handle::DeviceMemory, write.memory)).copied().unwrap_or(0);
        let fits = write.offset.checked_add(write.bytes.len() as u64).is_some_and(|end| end <= size);
        let memory = self
            .variable(handle::DeviceMemory, write.memory)
            .filter(|_| fits)
            .ok_or("a write before it lies outside any memory")?;
        if write.certainty != Certainty::Host && write.before.len() == write.bytes.len() {
            self.settle_all();
            let [bytes, before] = [write.bytes, write.before].map(|it| self.data.pointer(it, "bytes"));
            self.say(format!(
                "uncertain_write(&{memory}, {}, {bytes}, {before}, {});",
                number(write.offset),
                write.bytes.len()
            ));
            return Ok(());
        }
        let are_zeros: Vec<bool> = write.bytes.chunks(BLOCK).map(|block| block.iter().all(|byte| *byte == 0)).collect();
        let mut at = 0;
        for run in are_zeros.chunk_by(|a, b| a == b) {
            let bytes = &write.bytes[at..write.bytes.len().min(at + run.len() * BLOCK)];
            let source = if run[0] { "NULL".into() } else { self.data.pointer(bytes, "bytes") };
            self.say(format!(
                "host_write(&{memory}, {}, {source}, {});",
                number(write.offset + at as u64),
                bytes.len()
            ));
            at += bytes.len();
        }
        Ok(())
    }
}
