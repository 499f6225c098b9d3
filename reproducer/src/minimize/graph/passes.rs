//! What beginning and ending a render pass does to its attachments, and what a barrier guards.

use ash::vk::{self, AttachmentLoadOp as Load, ImageLayout};
use trace_format::View;

use super::objects::Facts;
use super::{Builder, CONTENTS, Effects, Guarded, Id, LAYOUT, Role, Span};

#[derive(Clone, Copy, Default)]
struct Attachment {
    /// For colour or depth, and for stencil: whether the pass starts without the contents.
    forgets: [bool; 2],
    from_undefined: bool,
    changes_layout: bool,
}

pub struct RenderPass {
    attachments: Vec<Attachment>,
    resolves: bool,
}

fn forgets(load: View) -> bool {
    !load.is_null() && matches!(Load::from_raw(load.u32() as i32), Load::CLEAR | Load::DONT_CARE)
}

impl RenderPass {
    pub fn of(info: View) -> RenderPass {
        let attachment = |it: View| {
            let stencil = it.chained("VkAttachmentDescriptionStencilLayout");
            Attachment {
                forgets: [forgets(it.field("loadOp")), forgets(it.field("stencilLoadOp"))],
                from_undefined: !it.field("initialLayout").bool() && !stencil.field("stencilInitialLayout").bool(),
                changes_layout: it.field("initialLayout").u32() != it.field("finalLayout").u32() || !stencil.is_null(),
            }
        };
        let resolves = |it: View| !it.field("pResolveAttachments").is_null() || it.chain().next().is_some();
        RenderPass {
            attachments: info.field("pAttachments").items().map(attachment).collect(),
            resolves: info.field("pSubpasses").items().any(resolves),
        }
    }
}

/// A pass that has begun.
#[derive(Default)]
pub struct Pass {
    pub begin: Effects,
    pub end: Effects,
    pub colors: Vec<Span>,
    pub depths: Vec<Span>,
    /// Whether it is one of several that make up a pass, none of which is valid alone.
    pub is_piece: bool,
}

impl Builder {
    /// `layers` is how many the pass is known to reach.
    fn add_attachment(&self, pass: &mut Pass, view: Option<Id>, how: Attachment, area: View, layers: u32) {
        let (Some((of, image)), Facts::ImageView { is_whole, .. }) = (self.image(view), self.facts(view)) else {
            return;
        };
        let spans =
            |at, size, all| !area.field("offset").field(at).bool() && area.field("extent").field(size).u32() >= all;
        let is_covered = *is_whole
            && spans("x", "width", image.extent[0])
            && spans("y", "height", image.extent[1])
            && layers >= image.layers;
        let has_both = image.format.is_some_and(|it| it.depth_bits > 0 && it.stencil_bits > 0);
        let is_stencil = image.format.is_some_and(|it| it.depth_bits == 0 && it.stencil_bits > 0);
        for unit in CONTENTS.filter(|unit| how.forgets[if has_both { *unit as usize } else { is_stencil.into() }]) {
            let span = Span { of, range: unit..unit + 1 };
            if is_covered { pass.begin.replace(span) } else { pass.begin.writes.push(span) }
        }
        let layout = Span { of, range: LAYOUT };
        if how.from_undefined && *is_whole {
            pass.begin.replace(Span { of, range: CONTENTS.start..LAYOUT.end });
        } else {
            pass.begin.writes.extend(how.changes_layout.then(|| layout.clone()));
            pass.begin.reads.push(layout);
        }
        let contents = self.contents(view, 0..u64::MAX);
        pass.begin.writes.extend(contents.iter().skip(1).cloned());
        if image.is_color_target {
            pass.colors.extend(contents);
        } else if image.format.is_some_and(|it| it.depth_bits > 0 || it.stencil_bits > 0) {
            pass.begin.reads.extend(contents.iter().skip(1).cloned());
            pass.depths.push(Span { of, range: CONTENTS });
        } else {
            pass.begin.reads.extend(contents);
        }
    }

    pub(super) fn begin_pass(&self, args: View) -> Pass {
        let (mut pass, mut resolves) = (Pass::default(), false);
        if let Some(info) = args.field("pRenderPassBegin").present() {
            let views = match (
                info.chained("VkRenderPassAttachmentBeginInfo").present(),
                self.facts(self.id(info.field("framebuffer"))),
            ) {
                (Some(given), _) => given.field("pAttachments").items().map(|it| self.id(it)).collect(),
                (None, Facts::Framebuffer(views)) => views.clone(),
                _ => Default::default(),
            };
            if let Facts::RenderPass(described) = self.facts(self.id(info.field("renderPass"))) {
                resolves = described.resolves;
                for (view, how) in views.iter().zip(&described.attachments) {
                    self.add_attachment(&mut pass, *view, *how, info.field("renderArea"), 1);
                }
            }
        }
        let info = args.field("pRenderingInfo");
        let flags = vk::RenderingFlags::from_raw(info.field("flags").u32());
        pass.is_piece = flags.intersects(vk::RenderingFlags::SUSPENDING | vk::RenderingFlags::RESUMING);
        let mask = info.field("viewMask").u32();
        let layers = if mask == 0 { info.field("layerCount").u32() } else { mask.trailing_ones() };
        let singles = [(info.field("pDepthAttachment"), 0), (info.field("pStencilAttachment"), 1)];
        let firsts = info.field("pColorAttachments").items().chain(info.chain()).map(|it| (it, 0));
        for (attachment, unit) in firsts.chain(singles) {
            let mut how = Attachment::default();
            how.forgets[unit] = forgets(attachment.field("loadOp")) && !flags.contains(vk::RenderingFlags::RESUMING);
            self.add_attachment(
                &mut pass,
                self.id(attachment.field("imageView")),
                how,
                info.field("renderArea"),
                layers,
            );
            if let Some(target) = self.id(attachment.field("resolveImageView")) {
                resolves = true;
                self.add_attachment(&mut pass, Some(target), Attachment::default(), info.field("renderArea"), 0);
            }
        }
        if resolves {
            pass.end.reads = [pass.colors.clone(), pass.depths.clone()].concat();
            pass.end.writes = pass.end.reads.clone();
        }
        pass
    }

    /// The role of a barrier. Its buffers come before its images.
    pub(super) fn barrier(&self, args: View) -> Role {
        let info = args.field("pDependencyInfo").present().unwrap_or(args);
        let guarded = |it: View| {
            let object = self.id(it.field("buffer").present().unwrap_or(it.field("image")));
            let [from, to] = ["oldLayout", "newLayout"].map(|name| ImageLayout::from_raw(it.field(name).u32() as i32));
            let hands_over = it.field("srcQueueFamilyIndex").u32() != it.field("dstQueueFamilyIndex").u32();
            let mut changes = if hands_over { self.contents(object, 0..u64::MAX) } else { Vec::new() };
            changes.extend(self.layout(object).filter(|_| hands_over || from != to));
            let image = self.image(object).map(|(_, image)| image);
            let is_whole =
                from != to && !hands_over && image.is_some_and(|all| all.is_covered_by(it.field("subresourceRange")));
            Guarded {
                object,
                is_image: image.is_some(),
                changes,
                is_whole,
                from_undefined: from == ImageLayout::UNDEFINED,
            }
        };
        let named =
            ["pBufferMemoryBarriers", "pImageMemoryBarriers"].into_iter().flat_map(|list| info.field(list).items());
        let guarded: Vec<_> = named.map(guarded).collect();
        Role::Barrier { is_global: guarded.is_empty() || !info.field("pMemoryBarriers").is_empty(), guarded }
    }
}
