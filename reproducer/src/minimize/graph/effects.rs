//! What transfers, query commands and other calls read and write of the objects that they name.

use ash::vk;
use trace_format::api::{Command, Region, Ty, cmd, handle};
use trace_format::call::Kind;
use trace_format::{Decoded, View};

use super::objects::bytes;
use super::queues::EventUse;
use super::{Builder, CONTENTS, Effects, Span};

/// What holds a call's arguments. The newer commands have the older ones' parameters in one structure.
pub fn holder<'a>(command: &Command, args: View<'a>) -> View<'a> {
    let second = args.fields().nth(1).map(|(_, it)| it).filter(|it| matches!(it.kind(), Kind::Struct(_)));
    second.filter(|_| command.params.len() == 2).unwrap_or(args)
}

impl Builder {
    /// What a command does to the objects that it names.
    pub(super) fn effects(&self, command: &Command, decoded: &Decoded) -> Effects {
        let (args, mut effects) = (decoded.args(), Effects::default());
        let info = holder(command, args);
        let number = |name| info.field(name).u64();
        let part = |name, offset, size| self.contents(self.id(info.field(name)), bytes(offset, size));
        let regions = info.field("pRegions").items();
        match command.canonical() {
            cmd::CmdCopyBuffer | cmd::CmdCopyBuffer2 => {
                for region in regions {
                    let [from, to, size] = ["srcOffset", "dstOffset", "size"].map(|name| region.field(name).u64());
                    effects.reads.extend(part("srcBuffer", from, size));
                    part("dstBuffer", to, size).into_iter().for_each(|span| effects.replace(span));
                }
            }
            cmd::CmdFillBuffer | cmd::CmdUpdateBuffer => {
                let size = number("size") | number("dataSize");
                part("dstBuffer", number("dstOffset"), size).into_iter().for_each(|span| effects.replace(span));
            }
            cmd::CmdCopyBufferToImage | cmd::CmdCopyBufferToImage2 => {
                let image = self.id(info.field("dstImage"));
                for region in regions {
                    let size =
                        self.image(image).and_then(|(_, it)| it.format).map_or(u64::MAX, |it| it.span(texels(region)));
                    effects.reads.extend(part("srcBuffer", region.field("bufferOffset").u64(), size));
                }
                effects.writes = self.contents(image, 0..u64::MAX);
                effects.reads.extend(self.layout(image));
            }
            cmd::CmdClearColorImage | cmd::CmdClearDepthStencilImage => {
                let id = self.id(info.field("image"));
                effects.writes = self.contents(id, 0..u64::MAX);
                effects.reads.extend(self.layout(id));
                let cleared =
                    self.image(id).filter(|(_, image)| info.field("pRanges").items().any(|it| image.is_covered_by(it)));
                effects.replaces.extend(cleared.map(|(of, _)| Span { of, range: CONTENTS }));
            }
            _ => self.add_named(&mut effects, command, args, ""),
        }
        self.add_slots(&mut effects, command, args);
        effects
    }

    /// Takes all that a command names as read, and as written too unless its name or its command says otherwise.
    fn add_named(&self, effects: &mut Effects, command: &Command, view: View, name: &str) {
        match view.kind() {
            Kind::Params | Kind::Struct(_) => {
                let fields = view.fields().chain(view.chain().flat_map(View::fields));
                fields.for_each(|(field, it)| self.add_named(effects, command, it, field.name));
            }
            Kind::List(ty) if !ty.is_plain() => view.items().for_each(|it| self.add_named(effects, command, it, name)),
            Kind::Scalar(Ty::Address) => (effects.roams, effects.stores) = (true, true),
            Kind::Scalar(Ty::Handle(handle::Event)) => {
                let span = self.id(view).map(|of| Span { of, range: 0..1 });
                match (EventUse::of(command), span) {
                    (EventUse::Reset, Some(span)) => effects.replace(span),
                    (EventUse::Set, span) => effects.writes.extend(span),
                    (_, span) => effects.reads.extend(span),
                }
            }
            Kind::Scalar(Ty::Handle(kind)) => {
                let (contents, layout) = (self.contents(self.id(view), 0..u64::MAX), self.layout(self.id(view)));
                let only_reads =
                    ["Draw", "Dispatch", "Conditional", "Properties"].iter().any(|it| command.name.contains(it));
                if !name.starts_with("src") && !only_reads {
                    effects.writes.extend(contents.iter().cloned());
                }
                if !name.starts_with("dst") {
                    effects.reads.extend(contents);
                }
                if command.name.contains("Event") || command.name.contains("Transition") {
                    effects.writes.extend(layout.clone());
                }
                effects.reads.extend(layout);
                effects.roams |= matches!(kind, handle::AccelerationStructureKHR | handle::AccelerationStructureNV);
            }
            _ => {}
        }
    }

    pub(super) fn add_slots(&self, effects: &mut Effects, command: &Command, args: View) {
        let inline = args.fields().flat_map(|(_, it)| it.chain()).find(|it| !it.field("queryPool").is_null());
        let args = inline.unwrap_or(args);
        let Some(of) = self.id(args.field("queryPool")) else { return };
        let first = args.field("query").u64() | args.field("firstQuery").u64();
        let count = ["queryCount", "accelerationStructureCount", "micromapCount"]
            .iter()
            .find_map(|it| args.field(it).present());
        let count = count.map_or(self.views.get(&self.now).copied().unwrap_or(1).into(), View::u64);
        let span = Span { of, range: first..first + count };
        if command.name.contains("Reset") {
            return effects.replace(span);
        }
        if !command.name.contains("Results") {
            effects.writes.push(span.clone());
        }
        // An issue needs the reset before it.
        effects.reads.push(span);
    }
}

fn texels(region: View) -> Region {
    let layers = region.field("imageSubresource");
    Region {
        aspect: vk::ImageAspectFlags::from_raw(layers.field("aspectMask").u32()),
        extent: ["width", "height", "depth"].map(|axis| region.field("imageExtent").field(axis).u32()),
        layers: layers.field("layerCount").u32(),
        row_length: region.field("bufferRowLength").u32(),
        image_height: region.field("bufferImageHeight").u32(),
    }
}
