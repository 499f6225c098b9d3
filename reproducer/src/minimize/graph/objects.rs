//! The making of objects, and what is known of each.

use std::ops::Range;
use std::rc::Rc;

use ash::vk;
use trace_format::api::{Command, Format, handle};
use trace_format::{Decoded, View};

use super::shaders::Pipeline;
use super::{Builder, CONTENTS, Id, LAYOUT, Object, Span, passes};

#[derive(Clone, Copy)]
pub struct Image {
    pub format: Option<&'static Format>,
    pub extent: [u32; 3],
    pub levels: u32,
    pub layers: u32,
    pub is_color_target: bool,
    /// Whether the host or another resource can give it contents through its memory.
    shows_bytes: bool,
    pub size: u64,
    pub bound: Option<(Id, u64)>,
}

#[derive(Clone, Default)]
pub enum Facts {
    #[default]
    None,
    Buffer {
        size: u64,
        bound: Option<(Id, u64)>,
        is_addressed: bool,
    },
    /// A buffer view, an acceleration structure, or anything else that lives in a buffer.
    InBuffer(Id, Range<u64>),
    Image(Image),
    ImageView {
        image: Id,
        is_whole: bool,
    },
    Swapchain {
        image: Image,
        images: Vec<Id>,
    },
    RenderPass(Rc<passes::RenderPass>),
    Framebuffer(Rc<[Option<Id>]>),
    Shaders(Rc<Pipeline>),
    /// The type of each descriptor that a template writes, as runs.
    Template(Rc<[(vk::DescriptorType, u32)]>),
    CommandPool {
        reset: Option<u32>,
    },
    CommandBuffer {
        pool: Option<Id>,
    },
}

/// `size` bytes from `offset`; `VK_WHOLE_SIZE` reaches as far as there is.
pub fn bytes(offset: u64, size: u64) -> Range<u64> {
    offset..offset.saturating_add(size)
}

fn image(info: View, [format, extent, layers, usage]: [&str; 4]) -> Image {
    Image {
        format: Format::of(info.field(format).u32()),
        extent: ["width", "height", "depth"].map(|axis| info.field(extent).field(axis).u32().max(1)),
        levels: info.field("mipLevels").u32().max(1),
        layers: info.field(layers).u32(),
        is_color_target: info.field(usage).u32() & vk::ImageUsageFlags::COLOR_ATTACHMENT.as_raw() != 0,
        shows_bytes: info.field("tiling").bool()
            || info.field("flags").u32() & vk::ImageCreateFlags::ALIAS.as_raw() != 0,
        size: u64::MAX,
        bound: None,
    }
}

impl Image {
    /// Whether a `VkImageSubresourceRange` takes in every level and layer.
    pub fn is_within(&self, range: View) -> bool {
        let covers = |first, count, all| !range.field(first).bool() && range.field(count).u32() >= all;
        covers("baseMipLevel", "levelCount", self.levels) && covers("baseArrayLayer", "layerCount", self.layers)
    }

    /// Whether a `VkImageSubresourceRange` takes in all of it.
    pub fn is_covered_by(&self, range: View) -> bool {
        let mask = vk::ImageAspectFlags::from_raw(range.field("aspectMask").u32());
        let has_aspects = |format: &Format| format.aspects().iter().all(|aspect| mask.contains(*aspect));
        self.is_within(range) && (mask == vk::ImageAspectFlags::COLOR || self.format.is_some_and(has_aspects))
    }
}

impl Builder {
    pub(super) fn facts(&self, id: Option<Id>) -> &Facts {
        id.map_or(&Facts::None, |id| &self.graph.object(id).facts)
    }

    pub(super) fn facts_mut(&mut self, view: View) -> Option<&mut Facts> {
        self.id(view).map(|id| &mut self.graph.objects[id as usize].facts)
    }

    /// The image that is, or is behind, an object.
    pub(super) fn image(&self, id: Option<Id>) -> Option<(Id, &Image)> {
        match self.facts(id) {
            Facts::Image(image) => Some((id?, image)),
            Facts::ImageView { image, .. } => self.image(Some(*image)),
            _ => None,
        }
    }

    /// Where the contents of an object lie. `range` is for a buffer.
    pub(super) fn contents(&self, id: Option<Id>, range: Range<u64>) -> Vec<Span> {
        if let Some((of, image)) = self.image(id) {
            let memory = image.bound.filter(|_| image.shows_bytes);
            let memory = memory.map(|(of, offset)| Span { of, range: bytes(offset, image.size) });
            return [Span { of, range: CONTENTS }].into_iter().chain(memory).collect();
        }
        match (self.facts(id), id) {
            (Facts::Buffer { size, bound, .. }, Some(id)) => {
                let (of, offset) = bound.unwrap_or((id, 0));
                let [start, end] = [range.start, range.end].map(|at| offset.saturating_add(at.min(*size)));
                vec![Span { of, range: start..end }]
            }
            (Facts::InBuffer(buffer, range), _) => self.contents(Some(*buffer), range.clone()),
            _ => Vec::new(),
        }
    }

    pub(super) fn layout(&self, id: Option<Id>) -> Option<Span> {
        self.image(id).map(|(of, _)| Span { of, range: LAYOUT })
    }

    /// Notes the objects that a call returns.
    pub(super) fn create(&mut self, command: &Command, decoded: &Decoded) {
        let (args, parent) = (decoded.args(), self.node().uses.last().copied());
        let only_asks = command.name.starts_with("vkGet") || command.name.starts_with("vkEnumerate");
        // A call that makes several objects from several descriptions gives each the facts of all of them.
        let mut shared = None;
        for made in decoded.handles().iter().filter(|it| it.output) {
            let known = self.find(made.kind, made.raw).filter(|_| only_asks);
            if known.is_some_and(|id| self.graph.node(self.graph.object(id).creator).uses.last() == parent.as_ref()) {
                continue;
            }
            let (id, facts) =
                (self.graph.objects.len() as Id, shared.get_or_insert_with(|| self.describe(made.kind, args)));
            let (kind, raw, facts, (attached, descriptors)) = (made.kind, made.raw, facts.clone(), Default::default());
            let object =
                Object { kind, raw, creator: self.now, attached, descriptors, mapped: None, is_sparse: false, facts };
            self.graph.objects.push(object);
            self.names.insert((kind, raw), id);
            if let Some(Facts::Swapchain { images, .. }) = self.facts_mut(args.field("swapchain")) {
                images.push(id);
            }
            if kind == handle::Semaphore {
                self.semaphore_created(id, args.field("pCreateInfo").chained("VkSemaphoreTypeCreateInfo"));
            }
        }
    }

    fn describe(&self, kind: u8, args: View) -> Facts {
        let info = args.field("pCreateInfo");
        match kind {
            handle::Buffer => Facts::Buffer { size: info.field("size").u64(), bound: None, is_addressed: false },
            handle::Image => match self.facts(self.id(args.field("swapchain"))) {
                Facts::Swapchain { image, .. } => Facts::Image(*image),
                _ => Facts::Image(image(info, ["format", "extent", "arrayLayers", "usage"])),
            },
            handle::SwapchainKHR => {
                let image = image(info, ["imageFormat", "imageExtent", "imageArrayLayers", "imageUsage"]);
                Facts::Swapchain { image: Image { shows_bytes: false, ..image }, images: Vec::new() }
            }
            handle::ImageView => self.image(self.id(info.field("image"))).map_or(Facts::None, |(image, facts)| {
                let is_whole = facts.extent[2] == 1 && facts.is_within(info.field("subresourceRange"));
                Facts::ImageView { image, is_whole }
            }),
            handle::RenderPass => Facts::RenderPass(Rc::new(passes::RenderPass::of(info))),
            handle::Framebuffer => {
                Facts::Framebuffer(info.field("pAttachments").items().map(|it| self.id(it)).collect())
            }
            handle::ShaderModule | handle::Pipeline | handle::ShaderEXT => Facts::Shaders(Rc::new(self.pipeline(args))),
            handle::DescriptorUpdateTemplate => {
                let run = |entry: View| {
                    let ty = vk::DescriptorType::from_raw(entry.field("descriptorType").u32() as i32);
                    let count = entry.field("descriptorCount").u32();
                    (ty, if ty == vk::DescriptorType::INLINE_UNIFORM_BLOCK { count.min(1) } else { count })
                };
                Facts::Template(info.field("pDescriptorUpdateEntries").items().map(run).collect())
            }
            handle::CommandPool => Facts::CommandPool { reset: None },
            handle::CommandBuffer => {
                Facts::CommandBuffer { pool: self.id(args.field("pAllocateInfo").field("commandPool")) }
            }
            _ => self.id(info.field("buffer")).map_or(Facts::None, |buffer| {
                let size = info.field("range").present().unwrap_or(info.field("size"));
                Facts::InBuffer(buffer, bytes(info.field("offset").u64(), size.u64()))
            }),
        }
    }
}
